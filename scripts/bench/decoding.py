"""Searching a million values in each format, against the same data as JSON."""

import json
import struct
import subprocess
from collections.abc import Callable
from pathlib import Path

from dumps import settings
from harness import command, medians, run, show

APPLICATIONS = Path(__file__).parents[2] / "tests/applications"
COUNT = 1_000_000
ADDRESS = b"ada@example.com"
# Each of these values was written by its real library, and has the address once.
KEYS = {"Java": "java:customer", "Marshal": "ruby:customer", "a Rails 6.1 entry": "rails:entry", "igbinary": "igbinary:customer"}
TYPED = f"protobuf:{APPLICATIONS}/customer.descriptors:shop.Customer"


def get(key: str, *flags: str) -> bytes:
    return subprocess.check_output(["rdbfs", "get", APPLICATIONS / "serialisers.rdb", key, *flags])


def as_json(key: str, *flags: str) -> bytes:
    return json.dumps(json.loads(get(key, "--decode", *flags)), separators=(",", ":")).encode()


def copies(name: str, make: Callable[[bytes], bytes]) -> Path:
    """Writes a dump in which each value has another address of the same length."""
    path = settings.dir / f"{name}.rdb"
    with open(path, "wb") as out:
        out.write(b"REDIS0009\xfe\x00")
        for number in range(COUNT):
            key, value = b"key:%d" % number, make(b"%07d@example" % number)
            out.write(b"\x00" + bytes([len(key)]) + key + b"\x80" + struct.pack(">I", len(value)) + value)
        out.write(b"\xff" + bytes(8))
    return path


def compare(work: str, value: bytes, document: bytes, *flags: str) -> None:
    dumps = [copies(name, lambda address: model.replace(ADDRESS, address)) for name, model in [("encoded", value), ("json", document)]]
    # The search would end with 6 if a value could not be decoded.
    script = 'rdbfs grep --no-index -F nobody@example.org "$@"; test $? = 1'
    times = medians(settings.runs, command("sh", "-c", script, "sh", dumps[0], *flags), command("sh", "-c", script, "sh", dumps[1]))
    show(f"`grep` in {work}", "the same data as JSON", *times, "s", 3)
    for path in dumps:
        path.unlink()


def compressed(key: str, document: bytes) -> bytes:
    """Has a mount compress the document, as the value that it replaces was."""
    dump, mount = settings.dir / "edited.rdb", settings.dir / "mount"
    mount.mkdir(exist_ok=True)
    run("rdbfs", "mount", APPLICATIONS / "serialisers.rdb", mount, "--output", dump, "--decoder", "snappy:*=snappy", "--decoder", "brotli:*=brotli", "--decoder", "deflate:*=deflate")
    try:
        (mount / "db0/.decoded" / key).write_bytes(document)
        return (mount / "db0" / key).read_bytes()
    finally:
        run("rdbfs", "unmount", "--discard", mount)


def formats() -> None:
    for work, key in KEYS.items():
        compare(work, get(key), as_json(key))
    document = as_json("proto:plain", "--decoder", f"*={TYPED}")
    compare("Protocol Buffers by field numbers", get("proto:plain"), document, "--decoder", "*=protobuf")
    compare("Protocol Buffers with descriptors", get("proto:plain"), document, "--decoder", f"*={TYPED}")
    # An address cannot be replaced inside compressed data, so these dumps have one value a million times.
    document = document.replace(ADDRESS, b"bob@example.com")
    compare("JSON in framed Snappy", compressed("framed:snappy", document), document)
    for codec in ["snappy", "deflate", "brotli"]:
        compare(f"JSON with `--decoder {codec}`", compressed(f"{codec}:1", document), document, "--decoder", f"*={codec}")
