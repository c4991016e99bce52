"""What editing through a mount costs: per key, with the journal, and as the work grows."""

import os
import resource
from collections.abc import Callable
from pathlib import Path

from harness import MIB, Trial, await_index, cpu_time, medians, memory, mounted, run, show, status, timed

Dumps = Callable[..., Path]


def create(files: list[Path]) -> None:
    for file in files:
        file.write_bytes(b"v")


def delete(files: list[Path]) -> None:
    for file in files:
        file.unlink()


def new_keys(mount: Path, count: int) -> list[Path]:
    return [mount / f"db0/new:{number}" for number in range(count)]


def per_key(dump: Dumps) -> None:
    def microseconds(count: int) -> tuple[float, float]:
        with mounted(dump("tiny", 1)) as mount:
            files = new_keys(mount, count)
            return 1e6 * timed(lambda: create(files)) / count, 1e6 * timed(lambda: delete(files)) / count

    few = [sorted(times)[2] for times in zip(*(microseconds(1000) for _ in range(5)))]
    for work, many, some in zip(["creating", "deleting"], microseconds(100_000), few):
        show(f"per key, {work} 100,000", "1,000", many, some, "µs", 1.25)


def journal(dump: Dumps, runs: int, scratch: Path) -> None:
    def creating(*options: str) -> Trial:
        def trial() -> float:
            with mounted(dump("tiny", 1), *options) as mount:
                files = new_keys(mount, 100_000)
                return timed(lambda: create(files))

        return trial

    def deferred_fsync(source: Path) -> Trial:
        def trial() -> float:
            run("cp", source, scratch)
            run("sync")
            with mounted(scratch, "-o", "fsync=defer") as mount:
                await_index(mount)
                with open(mount / "db0/session:1", "wb", buffering=0) as file:

                    def edit() -> float:
                        file.write(b"edited")
                        return 1000 * timed(lambda: os.fsync(file.fileno()))

                    return medians(101, edit)[0]

        return trial

    show("creating 100,000 keys", "`-o journal=off`", *medians(runs, creating(), creating("-o", "journal=off")), "s", 1.25)
    times = medians(runs, deferred_fsync(dump("tiny")), deferred_fsync(dump("tiny", 1)))
    show("tiny: an fsync under `fsync=defer`", "a hundredth of the dump", *times, "ms", 1.5)
    scratch.unlink()


def appends(mount: Path, count: int) -> None:
    for _ in range(count):
        with open(mount / "db0/log", "ab", buffering=0) as file:
            file.write(b"x" * 1000)


def score_edits(mount: Path, count: int) -> None:
    for number in range(1, count + 1):
        (mount / f"db0/zset/member:{number}").write_text(f"{number * 7919 % 1_000_000}\n")
        with os.scandir(mount / "db0/zset") as entries:
            next(entries)


def open_writers(mount: Path, count: int) -> None:
    files = [open(path, "wb", buffering=0) for path in new_keys(mount, count)]
    for file in files:
        file.write(b"v")
    for file in files:
        file.close()


def growth(dump: Dumps, runs: int) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    def cpu_of(work: Callable[[Path, int], None], count: int) -> Trial:
        def trial() -> float:
            with mounted(dump("huge", 1)) as mount:
                await_index(mount)
                assert not (mount / "db0/zset/absent").exists()
                pid = status(mount)["pid"]
                before = cpu_time(pid)
                work(mount, count)
                status(mount)
                return cpu_time(pid) - before

        return trial

    for work, what in [(appends, "appends of 1 kB"), (score_edits, "score edits, each with a listing"), (open_writers, "writers open at once")]:
        show(f"CPU for 10,000 {what}", "1,000", *medians(runs, cpu_of(work, 10_000), cpu_of(work, 1000)), "s", 13)


def accounting(dump: Dumps) -> None:
    with mounted(dump("tiny", 1)) as mount:
        await_index(mount)
        pid = status(mount)["pid"]
        before = memory(pid)
        create(new_keys(mount, 100_000))
        show("memory added by 100,000 new keys", "what counts toward `max-overlay`", memory(pid) - before, status(mount)["overlay_bytes"] / MIB, "MiB", 1.25)
