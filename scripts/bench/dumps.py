"""The dumps of a run. Each is made when it is first needed, and kept."""

import contextlib
import functools
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import earlier, run, warm

NAMES = ["tiny", "mixed", "huge"]


@dataclass
class Settings:
    dir: Path = Path("target/dumps")
    runs: int = 5


settings = Settings()


@functools.cache
def dump(name: str, percent: float = 100) -> Path:
    directory = settings.dir / str(percent)
    if not (directory / f"{name}.rdb").exists():
        run(Path(__file__).with_name("make-dumps"), directory, percent, name)
    return warm(directory / f"{name}.rdb")


@functools.cache
def empty() -> Path:
    path = settings.dir / "empty.rdb"
    run("rdbfs", "convert", "--force", dump("tiny", 1), "--key", "none", "-o", path)
    return path


def resaved(name: str) -> Path:
    """The same data from a server that has loaded it. Its tables have another seed, so the keys are in another order."""
    path = dump(name).with_suffix(".resaved.rdb")
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=settings.dir) as directory, tempfile.TemporaryDirectory() as sockets:
            os.link(dump(name), f"{directory}/dump.rdb")
            socket = f"{sockets}/socket"
            server = subprocess.Popen(["redis-server", "--port", "0", "--unixsocket", socket, "--dir", directory, "--save", ""], stdout=subprocess.DEVNULL)
            while server.poll() is None and not is_loaded(socket):
                time.sleep(0.2)
            run("redis-cli", "-s", socket, "shutdown", "save")
            server.wait()
            assert not os.path.samefile(dump(name), f"{directory}/dump.rdb"), "the server did not save"
            os.rename(f"{directory}/dump.rdb", path)
    return warm(path)


def is_loaded(socket: str) -> bool:
    return subprocess.run(["redis-cli", "-s", socket, "ping"], capture_output=True, text=True).stdout.strip() == "PONG"


def compressed(name: str, program: str, extension: str) -> Path:
    """By that program, at its default level."""
    path = dump(name).with_suffix(f".rdb.{extension}")
    if not path.exists():
        run("sh", "-c", '"$1" -c "$2" > "$3.part" && mv "$3.part" "$3"', "sh", program, dump(name), path)
    return warm(path)


@contextlib.contextmanager
def index_beside(path: Path) -> Iterator[Path]:
    index = Path(f"{path}.rdbfs-index")
    if earlier.directory:
        run(Path(earlier.directory) / "rdbfs", "index", path)
        index.rename(f"{index}.earlier")
        earlier.indexes.append(index)
    run("rdbfs", "index", path)
    try:
        yield index
    finally:
        index.unlink()
        if earlier.directory:
            Path(f"{earlier.indexes.pop()}.earlier").unlink()


def last_key(path: Path) -> str:
    return subprocess.check_output(["sh", "-c", 'rdbfs ls --no-index "$1" | tail -1', "sh", path], text=True).strip()
