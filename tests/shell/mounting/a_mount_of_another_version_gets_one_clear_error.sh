# shellcheck shell=bash
# isolated
# The mount's own socket is out of sight in another network namespace, where a stand-in greets as version 0.1.0 did.
rdbfs mount dump.rdb m
cat > older.py << 'END'
import socket, subprocess, sys, threading
listener = socket.socket(socket.AF_UNIX)
listener.bind(f"\0rdbfs/{sys.argv[1]}/0")
listener.listen()
greet = lambda: listener.accept()[0].sendall(b'{"Hello":{"is_mounted":true}}\n')
threading.Thread(target=greet, daemon=True).start()
sys.exit(subprocess.call(sys.argv[2:]))
END
for command in 'status m' 'save m' 'unmount m' 'revert m' 'edit m/db0/greeting'; do
  read -ra words <<< "$command"
  exits 3 'served by another version of rdbfs' unshare --net python3 older.py "$(mountpoint -d m)" rdbfs "${words[@]}"
  also_said 'which saves the edits'
done
