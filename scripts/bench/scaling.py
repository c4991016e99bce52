"""CPU time for ten times the input, where a careless algorithm would take a hundred times as long."""

import json
import random
import resource
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from dumps import settings
from harness import Trial, medians, run, show

Commands = Iterator[str]


def cpu_of(*words: object) -> Trial:
    """Exit code 1 is that of a `diff` which has found differences."""

    def trial() -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        # This does not go through `run`, because the binary of `--against` may need hours here.
        done = subprocess.run(["rdbfs", *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        assert done.returncode <= 1, done.stderr
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return trial


def dump_of(path: Path, records: Iterable[dict], *flags: str) -> Path:
    lines = "".join(json.dumps(record) + "\n" for record in records)
    subprocess.run(["rdbfs", "convert", "-", "--force", *flags, "-o", path], input=lines, text=True, check=True, stderr=subprocess.DEVNULL)
    return path


def few_distinct(count: int, seed: int) -> list[str]:
    return random.Random(seed).choices("abcd", k=count)


def diffs() -> None:
    def lists(count: int, side: int) -> list[dict]:
        return [{"key": "k", "type": "list", "value": few_distinct(count, side)}]

    def lines(count: int, side: int) -> list[dict]:
        return [{"key": "k", "type": "string", "value": "\n".join(few_distinct(count, side))}]

    def dbs(count: int, side: int) -> list[dict]:
        return [{"db": db, "key": "k", "type": "string", "value": str(side)} for db in range(count)]

    def keys(count: int, side: int) -> list[dict]:
        return [{"key": f"key:{number}", "type": "string", "value": str(side)} for number in range(count)]

    with tempfile.TemporaryDirectory(dir=settings.dir) as directory:

        def pair(records: Callable[[int, int], list[dict]], count: int, *flags: str) -> list[Path]:
            return [dump_of(Path(directory, f"{records.__name__}-{count}-{len(flags) and flags[-1]}-{side}"), records(count, side), *flags) for side in (0, 1)]

        for what, records, count in [("list items of four kinds", lists, 300_000), ("lines of four kinds", lines, 300_000), ("dbs", dbs, 100_000)]:
            trials = [cpu_of("diff", "--values", *pair(records, size)) for size in (count, count // 10)]
            show(f"`diff --values` of {count:,} {what}", f"{count // 10:,}", *medians(settings.runs, *trials), "s", 13)
        pairs = [pair(keys, 100_000, "--split", shards) for shards in ("100", "10")]
        for shards in sum(pairs, []):
            run("rdbfs", "index", shards)
        times = medians(settings.runs, *(cpu_of("diff", *shards) for shards in pairs))
        show("`diff` of 100,000 changed keys in 100 indexed shards", "10 shards", *times, "s", 2)


def consumers(count: int) -> Commands:
    yield "XGROUP CREATE k g 0 MKSTREAM"
    for number in range(1, count + 1):
        yield f"XADD k {number}-1 f v"
        yield f"XCLAIM k g c{number} 0 {number}-1 TIME 1 RETRYCOUNT 1 FORCE JUSTID"
    yield from (f"XGROUP DELCONSUMER k g c{number}" for number in range(1, count + 1))


def groups(count: int) -> Commands:
    yield from (f"XGROUP CREATE k g{number} 0 MKSTREAM" for number in range(count))
    yield from (f"XADD k {('KEEPREF', 'DELREF', 'ACKED')[number % 3]} MAXLEN = 10 {number}-1 f v" for number in range(1, count + 1))


def messages(count: int) -> Commands:
    yield "XADD k 0-1 f v"
    yield f"XCFGSET k IDMP-MAXSIZE {count // 10}"
    yield from (f"XADD k IDMP producer m{number} {number}-1 f v" for number in range(1, count + 1))


def producers(count: int) -> Commands:
    yield from (f"XADD k IDMP p{count - number:06} m {number}-1 f v" for number in range(1, count + 1))


def members(count: int) -> Commands:
    yield from (f"ZADD k {number} m{number:06}" for number in range(2 * count))


def ranges_by_name(count: int) -> Commands:
    yield from members(count)
    yield from (f"ZREMRANGEBYLEX k [m{number:06} [m{number:06}" for number in range(count))


def ranges_by_rank(count: int) -> Commands:
    yield from members(count)
    for _ in range(count // 2):
        yield f"ZREMRANGEBYRANK k {count} {count}"
        yield f"ZRANGESTORE t k -inf +inf BYSCORE LIMIT {count} 1"


def shrunken(count: int) -> Commands:
    yield from members(count)
    yield "ZREMRANGEBYRANK k 1 -1"
    yield from ("ZUNIONSTORE t 1 k" for _ in range(count))


def sorts(count: int) -> Commands:
    yield from members(count)
    yield from (f"SORT k BY nosort LIMIT {number} 1 STORE t" for number in range(count))


def places(count: int) -> Commands:
    # A server logs GEOADD as ZADD. This score is the geohash of Palermo.
    yield from (f"ZADD k {3479099956230698 + number} m{number}" for number in range(count))
    yield from ("GEOSEARCHSTORE t k FROMMEMBER m0 BYRADIUS 100 km COUNT 1 ANY" for _ in range(count))


def expired_fields(count: int) -> Commands:
    yield from (f"HSETEX k PXAT 1000 FIELDS 1 f{number} 1" for number in range(count))
    yield from (f"HINCRBY k f{number} 1" for number in range(count))


def filled_and_emptied(fill: str, empty: str) -> Callable[[int], Commands]:
    return lambda count: (command.format(number) for command in (fill, empty) for number in range(count))


FAMILIES: list[tuple[str, Callable[[int], Commands]]] = [
    ("`XGROUP DELCONSUMER`", consumers),
    ("`XADD MAXLEN` of each policy, with as many groups", groups),
    ("`XADD IDMP` with a tenth as many remembered", messages),
    ("`XADD IDMP` from as many producers", producers),
    ("`ZREMRANGEBYLEX` over different scores", ranges_by_name),
    ("ranges by rank in the middle of a sorted set", ranges_by_rank),
    ("`ZUNIONSTORE` of a set that was large", shrunken),
    ("`SORT BY nosort LIMIT`", sorts),
    ("`GEOSEARCHSTORE COUNT 1 ANY`", places),
    ("`HINCRBY` of expired fields after a skip", expired_fields),
    ("`LREM`", filled_and_emptied("RPUSH k {}", "LREM k 1 {}")),
    ("`SMOVE`", filled_and_emptied("SADD k {}", "SMOVE k t {}")),
    ("`ARDELRANGE`", filled_and_emptied("ARSET k {} v", "ARDELRANGE k 0 {}")),
    ("`APPEND` and `SETBIT`", filled_and_emptied("APPEND k {}", "SETBIT k {} 1")),
    ("`PFADD`", filled_and_emptied("PFADD k {}", "PFADD k x{}")),
    ("`RENAME` of a growing set", lambda count: (command for n in range(count) for command in (f"SADD k{n} {n}", f"RENAME k{n} k{n + 1}"))),
]


def replays() -> None:
    with tempfile.TemporaryDirectory(dir=settings.dir) as directory:

        def replay(commands: Callable[[int], Commands], count: int) -> Trial:
            path = Path(directory, f"{count}.aof")
            with open(path, "w", newline="") as file:
                # A replay looks at expiries only after a skip.
                file.write("#TS:1700000000\r\n")
                for command in ["DEL skipped", *commands(count)]:
                    words = command.split()
                    file.write(f"*{len(words)}\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words))
            return cpu_of("ls", "--skip", 1, path)

        for what, commands in FAMILIES:
            show(f"an AOF with 100,000 {what}", "10,000", *medians(settings.runs, replay(commands, 100_000), replay(commands, 10_000)), "s", 13)
