"""Backups of a running server."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from dumps import dump, settings
from harness import Trial, medians, show


@contextlib.contextmanager
def serving(path: Path) -> Iterator[Path]:
    """Gives the socket of a Valkey that has loaded the dump, and that forks without the usual delay of 5 seconds."""
    with tempfile.TemporaryDirectory() as directory:
        socket = Path(directory) / "socket"
        shutil.copy(path, f"{directory}/dump.rdb")
        words = ["--port", "0", "--unixsocket", socket, "--save", "", "--dir", directory, "--repl-diskless-sync-delay", "0"]
        process = subprocess.Popen([os.environ["VALKEY"], *words], stdout=subprocess.DEVNULL)
        try:
            while process.poll() is None and subprocess.run(["redis-cli", "-s", socket, "ping"], capture_output=True).stdout != b"PONG\n":
                time.sleep(0.1)
            yield socket
        finally:
            process.kill()
            process.wait()


def copying(peaks: list[float], name: str, *words: object) -> Trial:
    """Runs a command with a new path as its last argument, and adds its peak memory to `peaks`."""

    def trial() -> float:
        with tempfile.TemporaryDirectory(dir=settings.dir) as folder:
            start = time.perf_counter()
            process = subprocess.Popen([*map(str, words), f"{folder}/{name}"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0, words
            peaks.append(usage.ru_maxrss / 1024)
            return time.perf_counter() - start

    return trial


def backup() -> None:
    with serving(dump("mixed")) as socket:
        rows = [("by replication", "sync", "dump.rdb", 1.2), ("by replication, into a folder as zstd", "sync", "", 1.2), ("by `SCAN`", "scan", "dump.rdb", 4)]
        peaks: list[float] = []
        ours = [copying(peaks, name, "rdbfs", "backup", "--via", way, f"unix://{socket}") for _, way, name, _ in rows]
        peer, *times = medians(settings.runs, copying([], "dump.rdb", "redis-cli", "-s", socket, "--rdb"), *ours)
        for (work, _, _, at_most), seconds in zip(rows, times):
            show(f"mixed: `backup` {work}", "`redis-cli --rdb`", seconds, peer, "s", at_most)
        show("mixed: the peak memory of any of these", "a budget", max(peaks), 256, "MiB", 1)
