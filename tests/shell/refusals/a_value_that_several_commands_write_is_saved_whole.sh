# shellcheck shell=bash
rdbfs mount dump.rdb m
mkfifo go
(
  env echo first
  touch halfway
  read -r < go
  env echo second
) > m/db0/greeting &
eventually '[[ -e halfway ]]'
rdbfs save m
sync m/db0/greeting
as_sample dump.rdb
echo > go
wait $!
crash
rdbfs recover dump.rdb
as_sample dump.rdb 'SET greeting "first\nsecond\n"'

# Neither a child's close nor someone else's fsync commits what a writer has begun.
start_afresh
rdbfs mount dump.rdb m
python3 - << 'END'
import os, subprocess

def saved():
    subprocess.run(["sync", "m/db0/greeting"], check=True)
    return subprocess.run(["rdbfs", "get", "dump.rdb", "greeting"], check=True, capture_output=True).stdout

file = os.open("m/db0/greeting", os.O_RDWR)
os.ftruncate(file, 0)
assert saved() == b"Hello, world"
os.write(file, b"half")
assert saved() == b"Hello, world"
os.close(file)
assert saved() == b"half"
END
