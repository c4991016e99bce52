"""Backups in an object store, through a proxy that adds 20 ms to each request."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from dumps import dump, settings
from harness import MIB, Trial, command, empty_the_cache, medians, run, show

PROXY = Path(__file__).parents[2] / "tests/support/proxy.py"
KEYS = [f"session:{number}" for number in range(1, 10_000_001, 200_000)]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def rclone(*words: object) -> list[object]:
    return [os.environ["RCLONE"], "--config", "", *words]


@contextlib.contextmanager
def store() -> Iterator[Path]:
    """Starts MinIO with the bucket `bucket`, and the proxy. Gives the proxy's log."""
    before, near, far = dict(os.environ), free_port(), free_port()
    for name in [name for name in before if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        del os.environ[name]
    user, secret, endpoint = "made-up-id", "made-up-secret", f"http://127.0.0.1:{far}"
    os.environ.update(AWS_ACCESS_KEY_ID=user, AWS_SECRET_ACCESS_KEY=secret, AWS_ENDPOINT_URL=endpoint, AWS_EC2_METADATA_DISABLED="true")
    os.environ.update(RCLONE_S3_PROVIDER="Minio", RCLONE_S3_ACCESS_KEY_ID=user, RCLONE_S3_SECRET_ACCESS_KEY=secret, RCLONE_S3_ENDPOINT=endpoint)
    os.environ.update(MINIO_ROOT_USER=user, MINIO_ROOT_PASSWORD=secret, MINIO_UPDATE="off", MINIO_BROWSER="off")
    with tempfile.TemporaryDirectory(dir=settings.dir) as directory:
        Path(directory, "faults").write_text("delay -1 . 0.02\n")
        minio = [os.environ["MINIO"], "server", "--quiet", "--address", f"127.0.0.1:{near}", f"{directory}/data"]
        proxy = [sys.executable, str(PROXY), str(far), str(near), directory]
        processes = [subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for words in [minio, proxy]]
        try:
            time.sleep(3)
            run(*rclone("mkdir", ":s3:bucket"))
            yield Path(directory, "requests")
        finally:
            for process in processes:
                process.kill()
                process.wait()
            os.environ.clear()
            os.environ.update(before)


def uncached(peaks: list[float], *words: object) -> Trial:
    """Runs a command without an index in the cache, and adds its peak memory to `peaks`."""

    def trial() -> float:
        empty_the_cache()
        start = time.perf_counter()
        process = subprocess.Popen([*map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, words
        peaks.append(usage.ru_maxrss / 1024)
        return time.perf_counter() - start

    return trial


def first_scans(url: str, faults: Path, peaks: list[float]) -> None:
    copy, delay = command(*rclone("cat", url.replace("s3://", ":s3:"))), faults.read_text()
    for line, limit in [("over a line of 1 Gbit/s", "bandwidth -1 . 125e6\n"), ("with no limit on the line", "")]:
        faults.write_text(delay + limit)
        for work in ["info", "check"]:
            ours, *peers = medians(settings.runs, uncached(peaks, "rdbfs", work, url), copy, uncached([], "rdbfs", work, dump("tiny")))
            show(f"tiny: a first `{work}`, {line}", "the longer of `rclone cat` and the local command", ours, max(peers), "s", 1.2)


def objects() -> None:
    peaks: list[float] = []
    with store() as log:
        for name in ["tiny.rdb", "tiny.rdb.zst"]:
            url = f"s3://bucket/{name}"
            uncached(peaks, "rdbfs", "convert", dump("tiny"), "-o", url)()
            if name == "tiny.rdb":
                first_scans(url, log.with_name("faults"), peaks)
            run("rdbfs", "index", url)
            costs: list[list[int]] = []
            for key in KEYS:
                log.write_text("")
                uncached([], "rdbfs", "get", url, key)()
                costs.append([int(line.split()[-1]) for line in log.read_text().splitlines()])
            show(f"`{name}`: the dearest of 50 keys", "a budget", max(map(len, costs)), 8, "requests", 1)
            show("the same", "a budget", max(map(sum, costs)) / MIB, 1, "MiB", 1)
        for number in range(30):
            for suffix in ["", ".rdbfs-index"]:
                run(*rclone("copyto", f":s3:bucket/tiny.rdb.zst{suffix}", f":s3:bucket/month/{number}.rdb.zst{suffix}"))
        follow, get = uncached(peaks, "rdbfs", "history", "s3://bucket/month/", KEYS[2]), uncached([], "rdbfs", "get", url, KEYS[2])
        show("a key's history in 30 such backups", "one `get`", *(1000 * time for time in medians(3 * settings.runs, follow, get)), "ms", 5)
    show("the peak memory of reading or uploading", "a budget", max(peaks), 256, "MiB", 1)
