"""A folder of backups: mounting it, and following a key through it."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from dumps import dump, settings
from harness import command, empty_the_cache, from_mount, medians, run, show


@contextlib.contextmanager
def folder_of(path: Path, count: int) -> Iterator[Path]:
    """The backups are hard links to one file, so they share the page cache."""
    with tempfile.TemporaryDirectory(dir=settings.dir) as folder:
        for number in range(count):
            os.link(path, f"{folder}/dump-{number:03}.rdb")
        yield Path(folder)


def history() -> None:
    with folder_of(dump("mixed"), 365) as year, folder_of(dump("mixed"), 1) as day:
        for work, then, at_most in [("mounting", lambda _: None, 5), ("mounting and listing", os.listdir, 15)]:
            times = medians(10 * settings.runs, from_mount(year, then, "--history"), from_mount(day, then, "--history"))
            show(f"{work} 365 backups", "one backup", *(1000 * time for time in times), "ms", at_most)
    with folder_of(dump("mixed"), 30) as month:
        get, follow = command("rdbfs", "get", dump("mixed"), "user:200000"), command("rdbfs", "history", month, "user:200000")
        unindexed = medians(1, command("rdbfs", "history", "--no-index", month, "user:200000"), command("rdbfs", "info", "--no-index", dump("mixed")))
        show("a key's history in 30 backups of 400 MB, with `--no-index`", "one scan", *unindexed, "s", 90)
        empty_the_cache()
        run("rdbfs", "history", month)
        show("the same with their indexes", "one `get`", *(1000 * time for time in medians(10 * settings.runs, follow, get)), "ms", 30)
