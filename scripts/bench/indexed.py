"""What a saved index gives and costs, for plain and for compressed dumps."""

import contextlib
import os
import random
from collections.abc import Callable, Iterator
from pathlib import Path

from dumps import compressed, dump, empty, index_beside, last_key, settings
from harness import (
    MIB, Trial, await_index, bytes_read, command, empty_the_cache, evict, from_mount, medians, memory, memory_cap, mounted, run, show, status, timed,
)

KIB = 1024
NO_INDEX = ("-o", "index=off")


def read_by(*words: object) -> float:
    before = bytes_read(os.getpid())
    run(*words, check=False)
    return (bytes_read(os.getpid()) - before) / KIB


def lists_root_and_reads(file: str) -> Callable[[Path], object]:
    return lambda mount: (os.listdir(mount), (mount / file).read_bytes())


def against_empty(work: str, ours: Trial, on_empty: Trial) -> None:
    show(work, "an empty dump", *(1000 * seconds for seconds in medians(10 * settings.runs, ours, on_empty)), "ms", 2)


def read_by_mount(path: Path, file: str) -> float:
    with mounted(path) as mount:
        lists_root_and_reads(file)(mount)
        return bytes_read(status(mount)["pid"]) / KIB


def answers_of(label: str, path: Path) -> None:
    last = last_key(path)
    get_nothing = command("rdbfs", "get", empty(), "absent", check=False)
    with index_beside(path):
        against_empty(f"{label}: `get` of the last key", command("rdbfs", "get", path, last), get_nothing)
        against_empty(f"{label}: `get` of an absent key", command("rdbfs", "get", path, "absent", check=False), get_nothing)
        against_empty(f"{label}: `info`", command("rdbfs", "info", path), command("rdbfs", "info", empty()))
        against_empty(f"{label}: mount, list the root, read the last key", from_mount(path, lists_root_and_reads(last)), from_mount(empty(), os.listdir))
        exact = ("--key", last.removeprefix("db0/"))
        commands = [("get", path, last), ("get", path, "absent"), ("info", path), ("ls", path, *exact), ("export", path, *exact)]
        most = max(read_by_mount(path, last), *(read_by("rdbfs", *words) for words in commands))
        show(f"{label}: the most that one of these reads", "a budget", most, KIB, "KiB", 1)


def answers() -> None:
    answers_of("10M keys", dump("tiny"))
    path, field = dump("huge"), "db0/hash/field:2500000"
    with index_beside(path):
        against_empty("5M fields: `get` of one", command("rdbfs", "get", path, field), command("rdbfs", "get", empty(), "absent", check=False))
        against_empty("5M fields: mount and read one", from_mount(path, lists_root_and_reads(field)), from_mount(empty(), os.listdir))
        most = max(read_by_mount(path, field), read_by("rdbfs", "get", path, field))
        show("5M fields: the most that one of these reads", "a budget", most, KIB, "KiB", 1)


def answers_at_scale() -> None:
    answers_of("100M keys", dump("tiny", 1000))


def first_scan_of(label: str, path: Path, keys: int) -> None:
    def info(*flags: str) -> Trial:
        def trial() -> float:
            empty_the_cache()
            return timed(lambda: run("rdbfs", "info", *flags, path))

        return trial

    def mount_until_saved(mount: Path) -> None:
        await_index(mount)
        while not list(Path(os.environ["RDBFS_CACHE_DIR"]).glob("[!.]*")):
            pass

    show(f"{label}: a mount's first scan", "`-o index=off`", *medians(settings.runs, from_mount(path, mount_until_saved), from_mount(path, await_index, *NO_INDEX)), "s", 1.5)
    show(f"{label}: the first `info`", "`--no-index`", *medians(settings.runs, info(), info("--no-index")), "s", 1.5)
    with index_beside(path) as index:
        show(f"{label}: the index on disk, per key", "a budget", index.stat().st_size / keys, 16, "B", 1)


def first_scan() -> None:
    first_scan_of("10M keys", dump("tiny"), 10_000_000)


def first_scan_at_scale() -> None:
    first_scan_of("100M keys", dump("tiny", 1000), 100_000_000)


def memory_with_index(label: str, path: Path, keys: int) -> None:
    with index_beside(path), mounted(path) as mount:
        for number in random.Random(1).sample(range(1, keys + 1), 10_000):
            assert (mount / f"db0/session:{number}").read_bytes()
        show(f"{label} with an index, after 10,000 reads", "a budget", memory(status(mount)["pid"]), 32, "MiB", 1)


def indexed_memory() -> None:
    memory_with_index("10M keys", dump("tiny"), 10_000_000)


def memory_at_scale() -> None:
    path = dump("tiny", 1000)
    memory_with_index("100M keys", path, 100_000_000)
    evict(path)
    with memory_cap(256) as wrapper, mounted(path, wrapper=wrapper) as mount:
        await_index(mount)
        show("100M keys: peak of the first scan", "the cap on memory", memory(status(mount)["pid"], "VmHWM"), 256, "MiB", 1)


@contextlib.contextmanager
def written_as_zstd() -> Iterator[Path]:
    path = settings.dir / "written.rdb.zst"
    run("rdbfs", "convert", "--force", "--no-index", dump("tiny"), "-o", path)
    try:
        yield path
    finally:
        path.unlink()


def any_key(label: str, path: Path, unpack: str) -> None:
    chooser = random.Random(1)
    # A TMPDIR that does not exist makes any attempt to unpack to disk fail.
    get = lambda: timed(lambda: run("env", "TMPDIR=/nonexistent", "rdbfs", "get", path, f"session:{chooser.randint(1, 10_000_000)}"))
    with index_beside(path):
        slowest, whole = medians(min(settings.runs, 3), lambda: max(get() for _ in range(20)), command(unpack, "-dc", path))
    show(f"{label} with an index: the slowest of 20 keys", f"`{unpack} -d`", 1000 * slowest, 1000 * whole, "ms", 1 / 50)


def compression() -> None:
    for program, extension, at_most in [("gzip", "gz", 0.5), ("zstd", "zst", 1.25)]:
        path = compressed("tiny", program, extension)
        show(f"{program}: a mount's first scan", f"`{program} -d`", *medians(settings.runs, from_mount(path, await_index), command(program, "-dc", path)), "s", at_most)
    any_key("gzip", compressed("tiny", "gzip", "gz"), "gzip")
    with written_as_zstd() as path:
        show("zstd that rdbfs wrote: a mount's first scan", "`zstd -d`", *medians(settings.runs, from_mount(path, await_index), command("zstd", "-dc", path)), "s", 1.25)
        any_key("zstd that rdbfs wrote,", path, "zstd")


def tree() -> None:
    def look(mount: Path) -> float:
        return timed(lambda: os.readlink(mount / "db0/.tree/session/5000000"))

    def first_look() -> float:
        with mounted(dump("tiny")) as mount:
            await_index(mount)
            return look(mount)

    show("tiny: the first look at `.tree`", "the first scan", *medians(settings.runs, first_look, from_mount(dump("tiny"), await_index)), "s", 5)
    with mounted(dump("tiny")) as mount:
        await_index(mount)
        pid = status(mount)["pid"]
        # This sets the peak back to what is resident now.
        Path(f"/proc/{pid}/clear_refs").write_text("5")
        before = memory(pid, "VmRSS")
        first = look(mount)
        show("tiny: peak memory added by `.tree`", "the cache bound", memory(pid, "VmHWM") - before, 128, "MiB", 1)
        (mount / "db0/session:new").write_bytes(b"v")
        again = timed(lambda: os.readlink(mount / "db0/.tree/session/new"))
        show("tiny: a look at `.tree` after a new key", "the first look", 1000 * again, 1000 * first, "ms", 1 / 100)
