"""Timing, mounts and memory figures for compare.py."""

import contextlib
import json
import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

MIB = 1 << 20
Trial = Callable[[], float]


class Figure(float):
    """A median, with that of the earlier binary if the run has one."""

    earlier: float | None = None

    def __rmul__(self, factor: float) -> "Figure":
        scaled = Figure(factor * float(self))
        scaled.earlier = self.earlier and factor * self.earlier
        return scaled


@dataclass
class Earlier:
    """The binary of `--against`. It takes a turn after each trial that has run rdbfs."""

    directory: str | None = None
    is_needed: bool = False
    # Its saved indexes may have another version, so each lies under another name until its turn.
    indexes: list[Path] = field(default_factory=list)

    def swap_indexes(self) -> None:
        for index in self.indexes:
            index.rename(f"{index}.swap")
            Path(f"{index}.earlier").rename(index)
            Path(f"{index}.swap").rename(f"{index}.earlier")

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        path = os.environ["PATH"]
        os.environ["PATH"] = f"{self.directory}:{path}"
        self.swap_indexes()
        try:
            yield
        finally:
            self.swap_indexes()
            os.environ["PATH"] = path


earlier = Earlier()


def run(*command: object, check: bool = True) -> None:
    earlier.is_needed |= any(str(word).split(" ")[0] == "rdbfs" for word in command)
    subprocess.run([str(word) for word in command], check=check, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def command(*words: object, check: bool = True) -> Trial:
    return lambda: timed(lambda: run(*words, check=check))


def by_earlier(trial: Trial) -> float | None:
    # The earlier binary fails if it lacks a flag, and the row then has nothing to compare.
    with earlier.turn(), contextlib.suppress(subprocess.CalledProcessError):
        return trial()
    return None


def medians(runs: int, *trials: Trial) -> list[Figure]:
    """The trials take turns, so that a change in the machine's speed reaches all of them."""
    now: list[list[float]] = [[] for _ in trials]
    before: list[list[float | None]] = [[] for _ in trials]
    for number in range(runs):
        for trial, ours, theirs in zip(trials, now, before):
            # Whichever binary runs first finds the caches colder, so they take turns at that too.
            if theirs and number % 2:
                theirs.append(by_earlier(trial))
            earlier.is_needed = False
            ours.append(trial())
            if earlier.directory and earlier.is_needed and len(theirs) < len(ours):
                theirs.append(by_earlier(trial))
    figures = [Figure(statistics.median(ours)) for ours in now]
    for figure, theirs in zip(figures, before):
        figure.earlier = statistics.median(theirs) if theirs and None not in theirs else None
    return figures


def heading(question: str) -> None:
    columns = ["Work", "rdbfs", "Against", "Its figure", "Ratio"] + (["To the earlier binary"] if earlier.directory else [])
    print(f"\n## {question}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)


def show(work: str, against: str, ours: float, peer: float, unit: str, at_most: float) -> None:
    ratio = ours / peer
    verdict = "" if ratio <= at_most else f" MISSED: the target is {at_most:.3g}"
    digits = f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.3f}"
    if before := getattr(ours, "earlier", None):
        digits += f" | {ours / before:.2f}"
        verdict += " SLOWER than the earlier binary" if ours > 1.1 * before else ""
    print(f"| {work} | {rounded(ours)} {unit} | {against} | {rounded(peer)} {unit} | {digits} |{verdict}", flush=True)


def rounded(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"


def warm(path: Path) -> Path:
    run("cat", path)
    return path


def empty_the_cache() -> None:
    shutil.rmtree(os.environ["RDBFS_CACHE_DIR"], ignore_errors=True)


@contextlib.contextmanager
def mounted(dump: Path, *options: str, wrapper: tuple[str, ...] = ()) -> Iterator[Path]:
    """As for the first time: the only index that it can find is one beside the dump."""
    empty_the_cache()
    with tempfile.TemporaryDirectory() as directory:
        run(*wrapper, "rdbfs", "mount", *options, dump, directory)
        try:
            yield Path(directory)
        finally:
            run("rdbfs", "unmount", "--discard", directory)


def from_mount(dump: Path, work: Callable[[Path], object], *options: str) -> Trial:
    def trial() -> float:
        empty_the_cache()
        start = time.perf_counter()
        with mounted(dump, *options) as mount:
            work(mount)
            return time.perf_counter() - start

    return trial


def await_index(mount: Path) -> None:
    assert not (mount / "db0/no such key").exists()


def memory(pid: int, field: str = "RssAnon") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def cpu_time(pid: int) -> float:
    """Of the threads that are alive."""
    return sum(int(file.read_text().split()[0]) for file in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def bytes_read(pid: int) -> int:
    """From any file, by the process and by the children that it has waited for."""
    return int(Path(f"/proc/{pid}/io").read_text().split()[1])


def status(mount: Path) -> dict:
    return json.loads(subprocess.check_output(["rdbfs", "status", "--json", mount]))


def valkey_load(dump: Path) -> float:
    return valkey_loaded("--dir", dump.parent, "--dbfilename", dump.name)[0]


def valkey_loaded(*data: str | Path) -> tuple[float, float]:
    """The seconds from starting the server to its first answer that is not "loading", and the peak of its memory."""
    with tempfile.TemporaryDirectory() as directory:
        start = time.perf_counter()
        settings = ["--port", "0", "--unixsocket", f"{directory}/socket", "--save", "", *data]
        process = subprocess.Popen([os.environ["VALKEY"], *settings], stdout=subprocess.DEVNULL)
        try:
            while process.poll() is None:
                with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as client:
                    client.connect(f"{directory}/socket")
                    client.sendall(b"DBSIZE\r\n")
                    if client.recv(64).startswith(b":"):
                        return time.perf_counter() - start, memory(process.pid, "VmHWM")
                time.sleep(0.01)
            raise RuntimeError(f"Valkey did not load {data}")
        finally:
            process.kill()
            process.wait()


@contextlib.contextmanager
def empty_valkey() -> Iterator[Path]:
    """Gives its socket."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "socket"
        settings = ["--port", "0", "--unixsocket", path, "--save", "", "--dir", directory]
        process = subprocess.Popen([os.environ["VALKEY"], *settings], stdout=subprocess.DEVNULL)
        try:
            while process.poll() is None and not path.exists():
                time.sleep(0.01)
            yield path
        finally:
            process.kill()
            process.wait()


@contextlib.contextmanager
def memory_cap(mib: int) -> Iterator[tuple[str, ...]]:
    """A command prefix that runs under a control group's cap, which also counts the page cache."""
    is_v1 = Path("/sys/fs/cgroup/memory").exists()
    group = Path("/sys/fs/cgroup") / ("memory" if is_v1 else "") / f"rdbfs-benchmark-{os.getpid()}"
    group.mkdir()
    try:
        (group / ("memory.limit_in_bytes" if is_v1 else "memory.max")).write_text(str(mib * MIB))
        yield ("sh", "-c", f'echo $$ > {group}/cgroup.procs; exec "$@"', "sh")
    finally:
        while (group / "cgroup.procs").read_text():
            time.sleep(0.05)
        group.rmdir()


def evict(path: Path) -> None:
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
