# shellcheck shell=bash
cat > interleave.py << 'END'
import errno, os, sys
held, other = sys.argv[1:]
fd = os.open(held, os.O_WRONLY | os.O_APPEND)
os.write(fd, b"1")
second = os.open(other, os.O_WRONLY | os.O_APPEND)
os.write(second, b"2")
os.close(second)
for call in (lambda: os.write(fd, b"3"), lambda: os.close(fd)):
    try:
        call()
    except OSError as error:
        print(errno.errorcode[error.errno])
END

rdbfs mount dump.rdb m
for value in greeting user:1/name; do
  for paths in "$value .decoded/$value" ".decoded/$value $value"; do
    read -r held other <<< "$paths"
    printf 0 > "m/db0/$value"
    is "$(python3 interleave.py "m/db0/$held" "m/db0/$other" | xargs)" 'ESTALE ESTALE'
    holds "m/db0/$value" 02
    exits 6 'something else has changed it' rdbfs save m

    # A shell commits each of its writes, and the next one starts from what the other path has made.
    exec 3>> "m/db0/$held"
    printf 3 >&3
    printf 4 >> "m/db0/$other"
    printf 5 >&3
    exec 3>&-
    holds "m/db0/$value" 02345
  done
done

# A record that is half written would undo an edit of one of its fields.
cat > meanwhile.py << 'END'
import os, sys
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_TRUNC)
os.write(fd, sys.argv[2].encode())
with open("m/db0/user:1/name", "w") as field:
    field.write("other")
os.close(fd)
END
exits 1 'Stale file handle' python3 meanwhile.py m/db0/.json/user:1 '{"type":"hash","value":{"name":"x"}}'
holds m/db0/user:1/name other
