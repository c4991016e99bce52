# shellcheck shell=bash
head -c 10M /dev/urandom > large
rdbfs mount -o max-overlay=32M dump.rdb m
for ((round = 0; round < 30; round++)); do
  cp large m/db0/large
  rm m/db0/large
done
resident=$(awk '/^VmRSS/ { print int($2 / 1024) }' "/proc/$(fact pid)/status")
((resident < 64)) || die "$resident MiB are resident"

# Files that are open and unlinked.
python3 - << 'END'
import errno, os
held = []
try:
    for number in range(10):
        path = f"m/db0/open{number}"
        held.append(open(path, "wb", buffering=0))
        for _ in range(10):
            held[-1].write(os.urandom(1 << 20))
        os.fsync(held[-1].fileno())
        os.unlink(path)
except OSError as error:
    assert error.errno == errno.ENOSPC, error
assert 3 <= len(held) <= 4, len(held)
END
