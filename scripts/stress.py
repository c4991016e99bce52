"""The work of scripts/stress. Every value is one token repeated, so a torn one shows."""

import json
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

WORKERS = 8
OLD_FIELDS = 200
NAMES = [f"n{number}" for number in range(20)]
SHARED = [f"shared{number}" for number in range(4)]


def value(writer: int, serial: int) -> str:
    return f"{writer}:{serial};" * (1 + serial % 700)


def check_whole(content: str) -> None:
    writer, serial = content.split(";")[0].split(":")
    assert content == value(int(writer), int(serial)), f"a torn value: {content[:80]}"


def replace(path: Path, content: str, writer: int) -> None:
    """A reader of a file that is rewritten in place sees it half-written, as on any filesystem. So this renames."""
    temporary = path.with_name(f".{writer}.tmp")
    temporary.write_text(content)
    temporary.rename(path)


def write(db: Path, writer: int, deadline: float) -> tuple[int, dict[str, str]]:
    dice, expected = random.Random(writer), {}
    (db / f"hash{writer}").mkdir()
    serial = 0
    while time.time() < deadline:
        serial += 1
        name = dice.choice([f"key{writer}-", f"hash{writer}/", f"hash/{writer}-", f"unread{writer}-"]) + dice.choice(NAMES)
        action = dice.random()
        if action < 0.15:
            replace(db / dice.choice(SHARED), value(writer, serial), writer)
        elif action < 0.3 and expected.pop(name, None):
            (db / name).unlink()
        else:
            expected[name] = value(writer, serial)
            (db / name).write_text(expected[name]) if name.startswith("unread") else replace(db / name, expected[name], writer)
    return serial, expected


def read(db: Path, reader: int, deadline: float) -> int:
    dice, reads = random.Random(-reader), 0
    while time.time() < deadline:
        owner = dice.randrange(WORKERS)
        assert sum(name.startswith("old") for name in os.listdir(db / "hash")) == OLD_FIELDS, "a listing skipped or repeated"
        for name in [dice.choice(SHARED), *(start + dice.choice(NAMES) for start in [f"key{owner}-", f"hash{owner}/", f"hash/{owner}-"])]:
            try:
                check_whole((db / name).read_text())
                reads += 1
            except FileNotFoundError:
                assert name not in SHARED, "a file that is only ever replaced was missing"
    return reads


def save(db: Path, _: int, deadline: float) -> int:
    saves = 0
    while time.time() < deadline:
        saves += 1
        subprocess.run(["sync", db.parent] if saves % 2 else ["rdbfs", "save", db], check=True, stdout=subprocess.DEVNULL)
        for line in subprocess.check_output(["rdbfs", "export", "--type", "string", db.parent.parent / "dump.rdb"]).splitlines():
            check_whole(json.loads(line)["value"])
    return saves


def ask_server(top: Path, names: list[str]) -> list[str]:
    """The number of strings and fields, then each name's value."""
    server = subprocess.Popen(["redis-server", "--port", "0", "--unixsocket", top / "socket", "--dir", top, "--save", ""], stdout=subprocess.DEVNULL)
    try:
        cli = ["redis-cli", "-s", str(top / "socket")]
        while server.poll() is None and subprocess.run([*cli, "ping"], capture_output=True).stdout != b"PONG\n":
            time.sleep(0.05)
        count = "local n = 0 for _, k in ipairs(redis.call('keys', '*')) do n = n + (k:find('^hash') and redis.call('hlen', k) or 1) end return n"
        questions = [f'eval "{count}" 0', *(f"hget {name.replace('/', ' ')}" if "/" in name else f"get {name}" for name in names)]
        return subprocess.check_output(cli, input="\n".join(questions), text=True).splitlines()
    finally:
        server.terminate()
        server.wait()


def main(top: Path, seconds: int) -> None:
    os.environ["RDBFS_STATE_DIR"] = str(top / "state")
    fields = {f"old{number}": value(0, number) for number in range(OLD_FIELDS)}
    records = [{"key": name, "type": "string", "value": value(0, 0)} for name in SHARED] + [{"key": "hash", "type": "hash", "value": fields}]
    subprocess.run(["rdbfs", "convert", "-", "-o", top / "dump.rdb"], input="\n".join(map(json.dumps, records)), text=True, check=True)
    subprocess.run(["rdbfs", "mount", top / "dump.rdb", top / "m"], check=True)
    db, deadline = top / "m/db0", time.time() + seconds
    pid = json.loads(subprocess.check_output(["rdbfs", "status", "--json", db]))["pid"]
    try:
        with multiprocessing.Pool(2 * WORKERS + 1) as pool:

            def start(work: Callable, count: int) -> list:
                return [pool.apply_async(work, (db, number, deadline)) for number in range(count)]

            jobs, memory = [start(write, WORKERS), start(read, WORKERS), start(save, 1)], []
            while time.time() < deadline:
                time.sleep(seconds / 60)
                memory += [int(line.split()[1]) / 1024 for line in open(f"/proc/{pid}/status") if line.startswith("RssAnon")]
            # A worker that does not finish is a deadlock.
            written, reads, saves = ([job.get(timeout=60) for job in group] for group in jobs)
        expected = {name: content for _, own in written for name, content in own.items()}
        expected |= {name: (db / name).read_text() for name in SHARED} | {f"hash/{name}": content for name, content in fields.items()}
        subprocess.run(["rdbfs", "unmount", top / "m"], check=True, timeout=60)
    finally:
        if os.path.ismount(top / "m"):
            subprocess.run(["sh", "-c", 'umount -f "$1" || umount -l "$1" || fusermount3 -uz "$1"', "sh", top / "m"])
    assert ask_server(top, list(expected)) == [str(len(expected)), *expected.values()], "the server disagrees with what was written"
    early, late = max(memory[10:25]), max(memory[-15:])
    print(f"{sum(count for count, _ in written)} edits, {sum(reads)} reads, {saves[0]} saves; the server agrees on {len(expected)} values")
    print(f"memory: {early:.1f} MiB early, {late:.1f} MiB late")
    assert late <= 1.1 * early + 2, "memory grew"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory), int(sys.argv[1]))
