# shellcheck shell=bash
cat > writes.py << 'END'
import os, sys
RWF_NOAPPEND = 0x20
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_APPEND | os.O_CREAT | (os.O_TRUNC if sys.argv[2] == "emptied" else 0))
if sys.argv[2] != "as it is":
    os.write(fd, b"abcdef")
os.pwritev(fd, [b"X"], 0, RWF_NOAPPEND)
os.write(fd, b"!")
os.pwritev(fd, [b"Y"], 2, RWF_NOAPPEND)
# Without the flag, an offset counts for nothing.
os.pwrite(fd, b"?", 1)
os.close(fd)
END

rdbfs mount dump.rdb m
mkdir disk
cp -r m/db0/. disk/
for how in 'as it is' appended emptied; do
  for file in greeting user:1/name "new-$how"; do
    python3 writes.py "m/db0/$file" "$how"
    python3 writes.py "disk/$file" "$how"
    cmp "m/db0/$file" "disk/$file"
  done
done

# No append is taken for such a write, however often the size changes and is asked for.
echo start > m/db0/counter
while [[ ! -e finished ]]; do ls -l m/db0 > /dev/null; stat m/db0/counter > /dev/null; done &
watcher=$!
writers=()
for writer in a b c; do
  for number in $(seq 300); do echo "$writer$number" >> m/db0/counter; done &
  writers+=($!)
done
wait "${writers[@]}"
touch finished
wait $watcher
cmp <(sort m/db0/counter) <(printf '%s\n' start {a,b,c}{1..300} | sort)
