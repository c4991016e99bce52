"""The commands that need no mount, against redis-check-rdb, which decodes a dump and does nothing with it."""

import shutil

from dumps import NAMES, dump, resaved, settings
from harness import Trial, await_index, command, empty_valkey, from_mount, medians, run, show, timed

SELECTORS = {"tiny": "session:*[0-4]", "mixed": "*[0-4]", "huge": "[bh]*"}


def commands() -> None:
    output = settings.dir / "converted.rdb"

    def convert(*words: object) -> Trial:
        def trial() -> float:
            elapsed = timed(lambda: run("rdbfs", "convert", "--no-index", *words, "-o", output))
            output.unlink()
            return elapsed

        return trial

    for name in NAMES:
        path = dump(name)
        rows: list[tuple[str, Trial, float]] = [
            ("`check`", command("rdbfs", "check", "--no-index", path), 1 / 4),
            # The string in `huge` is too large to decode, so that search ends as incomplete.
            ("`grep -F`", command("sh", "-c", 'rdbfs grep --no-index -F ada@example.org "$1"; test $? = 1 -o $? = 6', "sh", path), 1 / 3),
            ("`grep --no-decode -F`", command("sh", "-c", 'rdbfs grep --no-index --no-decode -F ada@example.org "$1"; test $? = 1', "sh", path), 1 / 3),
            ("`report`", command("rdbfs", "report", "--no-index", path), 1),
            ("`export` as JSONL", command("rdbfs", "export", "--no-index", path), 1 / 2),
            ("`export` as RESP", command("rdbfs", "export", "--no-index", "--format", "resp", path), 1 / 2),
            ("`convert` of half the keys", convert(path, "--key", SELECTORS[name]), 1 / 2),
            ("`convert --to redis-6.2`", convert(path, "--to", "redis-6.2"), 1),
            ("`diff` with the data saved again", command("rdbfs", "diff", "--no-index", path, resaved(name)), 1),
        ]
        peer, *times = medians(settings.runs, command("redis-check-rdb", path), *(trial for _, trial, _ in rows))
        for (work, _, at_most), ours in zip(rows, times):
            show(f"{name}: {work}", "`redis-check-rdb`", ours, peer, "s", at_most)
        show(f"{name}: `grep -F`", "`--no-decode`", times[1], times[2], "s", 1.2)


def shards() -> None:
    """What it costs to look for doubled keys, missing slots and copies of the same data."""
    path, directory = dump("tiny"), settings.dir / "shards"
    run("rdbfs", "convert", "--force", path, "--split", 3, "-o", directory)
    for work, words, at_most in [("`ls`", ["ls"], 2), ("`info`", ["info"], 1), ("`check`", ["check"], 3)]:
        trials = [command("rdbfs", *words, "--no-index", data) for data in (directory, path)]
        show(f"tiny in three shards: {work}", "one dump", *medians(settings.runs, *trials), "s", at_most)
    shutil.rmtree(directory)


def parsers() -> None:
    for name in NAMES:
        path = dump(name)
        export = command("rdbfs", "export", "--no-index", path)
        show(f"{name}: `export`", "the `rdb` crate's JSON", *medians(min(settings.runs, 3), export, command("rdb", "--format", "json", path)), "s", 0.5)
        absent = command("rdbfs", "get", "--no-index", path, "absent", check=False)
        show(f"{name}: `get` of an absent key", "a mount's scan", *medians(settings.runs, absent, from_mount(path, await_index, "-o", "index=off")), "s", 1)


def restore() -> None:
    path = dump("mixed")

    def into_server(script: str) -> Trial:
        def trial() -> float:
            with empty_valkey() as socket:
                return timed(lambda: run("bash", "-o", "pipefail", "-c", script, "bash", path, socket))

        return trial

    ours = into_server('rdbfs restore --no-index --replace "$1" "unix://$2"')
    piped = into_server('rdbfs export --no-index --format resp "$1" | redis-cli -s "$2" --pipe')
    show("mixed: `restore --replace` into Valkey", "`export` into `redis-cli --pipe`", *medians(settings.runs, ours, piped), "s", 1)
