# shellcheck shell=bash
rdbfs mount dump.rdb m
python3 - << 'END'
import os, subprocess

def saved(*path):
    subprocess.run(["rdbfs", "save", "m"], check=True)
    return subprocess.run(["rdbfs", "get", "dump.rdb", *path], check=True, capture_output=True).stdout

def truncate(path):
    pass

def rename_away(path):
    os.rename(path, path + "~")

for clear in (truncate, os.unlink, rename_away):
    for names in (["greeting"], ["user:1", "name"], ["queue", "1"]):
        path = "m/db0/" + "/".join(names)
        old, new = saved(*names), clear.__name__.encode()
        clear(path)
        file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        assert saved(*names) == old, (path, clear)
        os.write(file, new)
        assert saved(*names) == old, (path, clear)
        os.close(file)
        assert saved(*names) == new, (path, clear)
END
rdbfs unmount m
as_sample dump.rdb $'SET greeting rename_away\nHSET user:1 name rename_away\nLSET queue 1 rename_away'
