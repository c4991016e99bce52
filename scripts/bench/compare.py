"""rdbfs beside its peers, as a table per question. scripts/benchmark builds what this needs; docs/performance.md has the method."""

import argparse
import functools
import os
import random
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import batch
import decoding
import editing
import indexed
import live
import logs
import scaling
import stores
import timelines
import walking
from dumps import NAMES, dump, empty, settings
from harness import (
    MIB, await_index, command, earlier, evict, from_mount, heading, medians, memory, memory_cap, mounted, run, show, status, timed, valkey_load, warm,
)
from indexed import NO_INDEX

CACHE_MIB = 128


@functools.cache
def load_time(name: str) -> float:
    return medians(min(settings.runs, 3), lambda: valkey_load(dump(name)))[0]


def first_line(*words: object) -> str:
    return subprocess.run(["sh", "-c", '"$@" | head -1', "sh", *map(str, words)], capture_output=True, text=True).stdout.strip()


def first_key() -> None:
    for name in NAMES:
        path = first_line("rdbfs", "ls", "--no-index", dump(name))

        def read(mount: Path) -> None:
            file = mount / path
            with open(next(e for e in os.scandir(file) if e.name != ".type") if file.is_dir() else file, "rb") as opened:
                opened.read(4096)

        times = medians(10 * settings.runs, from_mount(dump(name), read), from_mount(empty(), os.listdir))
        show(f"{name}: mount and read the first key", "an empty dump", *(1000 * t for t in times), "ms", 2)


def index() -> None:
    for name in NAMES:
        ours, crate = medians(settings.runs, from_mount(dump(name), await_index, *NO_INDEX), command("rdb", "--format", "nil", dump(name)))
        show(f"{name}: whole scan", "Valkey's load", ours, load_time(name), "s", 1 / 8)
        show(f"{name}: whole scan", "the `rdb` crate's parse", ours, crate, "s", 1)


def sample(directory: Path, step: int) -> None:
    """Lists everything, and reads every `step`th file of each directory."""
    for number, entry in enumerate(os.scandir(directory)):
        if number % step == 0 or directory.name == "db0" and entry.name in ("hash", "list", "zset", "blob"):
            sample(Path(entry), step) if entry.is_dir() else run("cat", entry.path) if entry.name == "blob" else Path(entry).read_bytes()


def private_memory() -> None:
    for name, step in zip(NAMES, [200, 10, 50]):
        with mounted(dump(name), *NO_INDEX) as mount:
            await_index(mount)
            facts = status(mount)
            scanned = memory(facts["pid"])
            show(f"{name}: memory with `-o index=off`", "24 bytes a key and 32 MiB", scanned, 24 * facts["keys"] / MIB + 32, "MiB", 1)
            sample(mount / "db0", step)
            show(f"{name}: memory added by a walk", "the cache bound", memory(facts["pid"]) - scanned, CACHE_MIB, "MiB", 1)


def save() -> None:
    scratch, copy = settings.dir / "scratch.rdb", settings.dir / "copy.rdb"
    for name, path in [("tiny", "session:5000000"), ("mixed", "user:200000/name"), ("huge", "hash/field:2500000")]:

        def ours() -> float:
            run("cp", dump(name), scratch)
            run("sync")
            with mounted(scratch) as mount:
                await_index(mount)
                with open(mount / "db0" / path, "wb", buffering=0) as file:
                    file.write(b"edited")
                    return timed(lambda: os.fsync(file.fileno()))

        def peer() -> float:
            run("cp", dump(name), scratch)
            run("sync")
            elapsed = timed(lambda: (run("cp", scratch, copy), run("sync", copy)))
            copy.unlink()
            return elapsed

        show(f"{name}: fsync after editing `{path}`", "`cp` and `sync`", *medians(settings.runs, ours, peer), "s", 2)
    scratch.unlink()


def field() -> None:
    # The worst case: only the whole index of the hash can tell that a field is absent.
    worst = from_mount(dump("huge"), lambda mount: ((mount / "db0/hash/absent").exists(), (mount / "db0/hash/field:1").read_bytes()))
    show("huge: mount, index the hash and read a field", "Valkey's load", medians(settings.runs, worst)[0], load_time("huge"), "s", 1 / 8)
    with mounted(dump("huge")) as mount:
        await_index(mount)
        before = memory(status(mount)["pid"])
        assert not (mount / "db0/hash/absent").exists()
        show("huge: memory per field of that hash", "a budget", (memory(status(mount)["pid"]) - before) * MIB / 5e6, 24, "B", 1)


def blob() -> None:
    alone, peaks, seeks = settings.dir / "blob.rdb", [], []
    run("rdbfs", "convert", "--force", dump("huge"), "--key", "blob", "-o", alone)

    def ours() -> float:
        with mounted(dump("huge")) as mount:
            await_index(mount)
            elapsed = timed(lambda: run("cat", mount / "db0/blob"))
            peaks.append(memory(status(mount)["pid"], "VmHWM"))
            evict(mount / "db0/blob")
            with open(mount / "db0/blob", "rb", buffering=0) as file:
                seeks.extend(timed(lambda: os.pread(file.fileno(), 4096, random.randrange(256 * MIB))) for _ in range(20))
            return elapsed

    whole, decoding = medians(settings.runs, ours, command("rdbfs", "get", "--no-index", warm(alone), "blob"))
    show("huge: `cat` of the compressed string", "its decompression", whole, decoding, "s", 1.5)
    show("huge: peak memory of that", "a budget", max(peaks), 64, "MiB", 1)
    show("huge: a read at a random offset", "its decompression", 1000 * sum(seeks) / len(seeks), 1000 * decoding, "ms", 1 / 20)
    alone.unlink()


def bulk() -> None:
    editing.per_key(dump)
    editing.accounting(dump)


def journal() -> None:
    editing.journal(dump, settings.runs, settings.dir / "scratch.rdb")


def growth() -> None:
    editing.growth(dump, settings.runs)


def responsive() -> None:
    scratch = settings.dir / "scratch.rdb"
    run("cp", dump("tiny"), scratch)

    def interrupted(*words: object) -> float:
        # A benchmark that a script starts in the background would pass on that it ignores SIGINT.
        process = subprocess.Popen(["env", "--default-signal=INT", *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        time.sleep(0.02)
        assert process.poll() is None, "the work ended before it could be interrupted"
        process.send_signal(signal.SIGINT)
        return 1000 * timed(process.wait)

    def first_names(mount: Path) -> float:
        return 1000 * timed(lambda: next(os.scandir(mount / "db0")))

    with mounted(scratch) as mount:
        during_scan = max(first_names(mount), interrupted("cat", mount / "db0/absent"))
        (mount / "db0/new").write_bytes(b"v")
        during_save = max(interrupted("sync", mount / "db0/new"), first_names(mount))
    show("tiny: the slower of a listing's start and Ctrl-C, during the scan", "a budget", during_scan, 100, "ms", 1)
    show("tiny: the same during a save", "a budget", during_save, 100, "ms", 1)
    scratch.unlink()


def capped() -> None:
    """Each step must succeed; the row shows the mount's peak."""
    larger, scratch = settings.dir / "larger.rdb", settings.dir / "scratch.rdb"
    run("rdbfs", "convert", "--force", dump("tiny"), dump("mixed"), dump("huge"), "-o", larger)
    for path, cap, what in [(larger, 512, "all three merged"), (dump("huge"), 256, "huge")]:
        run("cp", path, scratch)
        evict(scratch)
        with memory_cap(cap) as wrapper:
            with mounted(scratch, wrapper=wrapper) as mount:
                assert sum(1 for _ in os.scandir(mount / "db0/hash")) == 5_000_001 and (mount / "db0/hash/field:7").read_bytes()
                (mount / "db0/hash/new").write_bytes(b"v")
                run("rdbfs", "save", mount)
                peak = memory(status(mount)["pid"], "VmHWM")
            for words in [("get", scratch, "hash", "new"), ("export", scratch), ("report", scratch), ("check", scratch)]:
                run(*wrapper, "rdbfs", *words)
        show(f"{what} ({path.stat().st_size // MIB} MiB): list, read, edit, save, export, report and check", "the cap on memory", peak, cap, "MiB", 1)
    larger.unlink()
    scratch.unlink()


def scale() -> None:
    def scanned_memory(path: Path) -> float:
        with mounted(path, *NO_INDEX) as mount:
            await_index(mount)
            return memory(status(mount)["pid"])

    large, small = dump("tiny", 1000), dump("tiny")
    show("100M keys: whole scan", "10M", *medians(3, from_mount(large, await_index, *NO_INDEX), from_mount(small, await_index, *NO_INDEX)), "s", 12)
    show("100M keys: memory with `-o index=off`", "10M", scanned_memory(large), scanned_memory(small), "MiB", 12)
    indexed.answers_at_scale()
    indexed.first_scan_at_scale()
    indexed.memory_at_scale()


QUESTIONS: dict[str, list[Callable[[], None]]] = {
    "How soon can I read a key?": [first_key, index, indexed.answers],
    "How fast are ordinary tools on a mount?": [walking.walks, walking.new_files, walking.crowded, walking.idle, indexed.tree],
    "How long does a save take?": [save],
    "How much memory does it take?": [indexed.indexed_memory, private_memory, capped],
    "How fast are the commands?": [batch.commands, batch.shards, batch.parsers, batch.restore],
    "How fast are encoded values searched?": [decoding.formats],
    "How fast is a folder of backups?": [timelines.history],
    "How fast is a backup of a server?": [live.backup],
    "How fast is a backup in an object store?": [stores.objects],
    "How fast is a compressed dump?": [indexed.compression],
    "How fast is an append-only file replayed?": [logs.replay],
    "How fast is a large value?": [field, blob],
    "What does writing an index cost?": [indexed.first_scan],
    "What do many edits cost?": [bulk, journal],
    "Does it stay responsive?": [responsive],
    "Does ten times the input take ten times the CPU?": [growth, scaling.diffs, scaling.replays],
    "Does it scale?": [scale],
}
GROUPS = [group.__name__ for groups in QUESTIONS.values() for group in groups]
parser = argparse.ArgumentParser(prog="scripts/benchmark")
parser.add_argument("--dir", type=lambda text: Path(text).resolve(), default="target/dumps", help="where the dumps are made and kept")
parser.add_argument("--runs", type=int, default=5, help="each figure is the median of this many")
parser.add_argument("--against", metavar="DIR", help="also time the rdbfs in this directory, such as the last release")
parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
arguments = parser.parse_args()
if unknown := set(arguments.groups) - set(GROUPS):
    parser.error(f"no such group: {', '.join(unknown)}")
settings.dir, settings.runs = arguments.dir, arguments.runs
settings.dir.mkdir(parents=True, exist_ok=True)
earlier.directory = arguments.against and os.path.abspath(arguments.against)
os.environ["RDBFS_STATE_DIR"] = str(settings.dir / "state")
os.environ["RDBFS_CACHE_DIR"] = str(settings.dir / "cache")
for question, groups in QUESTIONS.items():
    if chosen := [group for group in groups if group.__name__ in (arguments.groups or GROUPS[:-1])]:
        heading(question)
    for group in chosen:
        group()
