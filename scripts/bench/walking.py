"""Ordinary tools on a mount, against the same files on tmpfs."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from dumps import dump, settings
from editing import create, delete, new_keys
from harness import Trial, await_index, cpu_time, medians, mounted, run, show, status, timed

GREP = ("`grep -r`", 'grep -r nothing "$1" || test $? = 1')
TAR = ("`tar c`", 'tar -C "$1" -c . | cat')
RG = ("`rg`", 'rg nothing "$1" || test $? = 1')
DU = ("`du -s`", 'du -s "$1"')
LS = ("`ls -f`", 'ls -f "$1"')


@contextlib.contextmanager
def on_tmpfs() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        yield Path(directory)


@contextlib.contextmanager
def copied(source: Path, below: str) -> Iterator[Path]:
    with on_tmpfs() as directory:
        with mounted(source, "-o", "ro") as mount:
            run("cp", "-r", mount / below, directory / "copy")
        yield directory / "copy"


def compare(label: str, script: str, place: tuple[Path, str, Path], at_most: float, *options: str, wrapper: tuple[str, ...] = ()) -> None:
    """`place` is a dump, a directory in its mount, and the copy of that. Each run has a fresh mount."""
    source, below, copy = place

    def walk(directory: Path) -> float:
        return timed(lambda: run(*wrapper, "sh", "-c", script, "sh", directory))

    def ours() -> float:
        with mounted(source, *options, wrapper=wrapper) as mount:
            return walk(mount / below)

    show(label, "tmpfs", *medians(settings.runs, ours, lambda: walk(copy)), "s", at_most)


def walks() -> None:
    for what, source, below in [("keys", dump("tiny", 1), "db0"), ("hash fields", dump("huge", 2), "db0/hash")]:
        with copied(source, below) as copy:
            for tool, script in [GREP, TAR, RG, DU, LS]:
                compare(f"{tool} on 100,000 {what}", script, (source, below, copy), 6)
            for tool, script in [GREP, TAR] if what == "keys" else []:
                compare(f"{tool} on 100,000 {what}, with `-o ro`", script, (source, below, copy), 6, "-o", "ro")


@contextlib.contextmanager
def busy_cores() -> Iterator[None]:
    cores = subprocess.check_output(["nproc"], text=True)
    loops = [subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in range(int(cores))]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def crowded() -> None:
    """These rows have no target against tmpfs. They must be no slower than the binary of `--against`."""
    source = dump("tiny", 1)
    with copied(source, "db0") as copy:
        place, no_target = (source, "db0", copy), float("inf")
        compare(f"{GREP[0]} on 100,000 keys, all on one core", GREP[1], place, no_target, wrapper=("taskset", "-c", "0"))
        with busy_cores():
            compare(f"{GREP[0]} on 100,000 keys, with every core busy", GREP[1], place, no_target)


def new_files() -> None:
    def timing(is_removal: bool, is_mount: bool) -> Trial:
        def trial() -> float:
            with mounted(dump("tiny", 1)) if is_mount else on_tmpfs() as top:
                (top / "db0").mkdir(exist_ok=True)
                await_index(top)
                files = new_keys(top, 20_000)
                creating, removing = timed(lambda: create(files)), timed(lambda: delete(files))
                return removing if is_removal else creating

        return trial

    for work, is_removal in [("creating", False), ("removing", True)]:
        times = medians(settings.runs, timing(is_removal, True), timing(is_removal, False))
        show(f"{work} 20,000 keys from Python", "tmpfs", *times, "s", 8)


def idle() -> None:
    with mounted(dump("tiny", 1)) as mount:
        run("sh", "-c", GREP[1], "sh", mount / "db0")
        pid = status(mount)["pid"]
        time.sleep(1)
        before = cpu_time(pid)
        time.sleep(5)
        show("CPU of an idle mount in 5 s, after a walk", "a budget", 1000 * max(0, cpu_time(pid) - before), 1, "ms", 1)
