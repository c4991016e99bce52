"""Replaying an append-only file, against a Valkey that loads the same one."""

import os
import random
from pathlib import Path

from dumps import dump, settings
from harness import await_index, from_mount, medians, memory, show, status, valkey_loaded, warm

KEYS_OF_A_TYPE = 400_000


def command(dice: random.Random) -> tuple[object, ...]:
    """For a key that is drawn evenly from the mixed dump, which is the worst case: five million touch nine in ten."""
    number, token = dice.randint(1, KEYS_OF_A_TYPE), f"{dice.getrandbits(56):014x}"
    return dice.choice([
        ("SET", f"cache:page:{number}", token * 8, "PXAT", 4102444800000),
        ("PEXPIREAT", f"cache:page:{number}", 4102444800000),
        ("HSET", f"user:{number}", "token", token),
        ("HINCRBY", f"user:{number}", "visits", 1),
        ("RPUSH", f"queue:{number}", f"job-{token}"),
        ("LPOP", f"queue:{number}"),
        ("ZADD", f"rank:{number}", number / 100, f"player{token[:5]}"),
        ("ZINCRBY", f"rank:{number}", 1, "player1"),
        ("SADD", f"tags:{number}", number % 1000),
        ("INCR", f"counter:{number}"),
    ])


def log(count: int) -> Path:
    """A directory with the mixed dump as its base."""
    directory = settings.dir / f"log-{count}" / "appendonlydir"
    manifest, commands = directory / "appendonly.aof.manifest", directory / "appendonly.aof.1.incr.aof"
    if not manifest.exists():
        directory.mkdir(parents=True, exist_ok=True)
        base, dice = directory / "appendonly.aof.1.base.rdb", random.Random(1)
        base.unlink(missing_ok=True)
        os.link(dump("mixed"), base)
        with open(commands, "w", newline="") as file:
            for _ in range(count):
                words = [str(word) for word in command(dice)]
                file.write(f"*{len(words)}\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words))
        manifest.write_text(f"file {base.name} seq 1 type b\nfile {commands.name} seq 1 type i\n")
    dump("mixed")
    warm(commands)
    return directory


def replay() -> None:
    large, small = log(5_000_000), log(500_000)
    peaks, peer_peaks = [], []

    def read_peak(mount: Path) -> None:
        await_index(mount)
        peaks.append(memory(status(mount)["pid"], "VmHWM"))

    def peer() -> float:
        seconds, peak = valkey_loaded("--dir", large.parent, "--appendonly", "yes")
        peer_peaks.append(peak)
        return seconds

    seconds, peer_seconds, small_seconds = medians(settings.runs, from_mount(large, read_peak), peer, from_mount(small, await_index))
    show("5M commands over mixed: a mount is ready", "Valkey's load", seconds, peer_seconds, "s", 1)
    # The first peak is never that of an earlier binary.
    show("the peak of its memory", "Valkey's", peaks[0], peer_peaks[0], "MiB", 1 / 2)
    show("5M commands over mixed", "500,000", seconds, small_seconds, "s", 12)
