# shellcheck shell=bash
written 'MSET a old b old c old d old mapped old racing old'
rdbfs mount dump.rdb m
cd m/db0 || exit
/usr/bin/python3 - << 'END'
import errno, mmap, os, pathlib, threading

def spliced(name, fd):
    reader, writer = os.pipe()
    os.sendfile(writer, fd, 0, 3)
    return os.read(reader, 3)

# None of these makes the kernel compare the file's time with that of its cached pages.
for name, read in {
    "a": spliced,
    "b": lambda name, fd: mmap.mmap(fd, 3, prot=mmap.PROT_READ)[:],
    "c": lambda name, fd: os.chmod(name, 0o600) or os.read(fd, 3),
    "d": lambda name, fd: os.utime(name) or os.read(fd, 3),
}.items():
    fd = os.open(name, os.O_RDONLY)
    pathlib.Path(".decoded", name).write_text("NEW")
    assert read(name, fd) == b"NEW", name

fd = os.open("mapped", os.O_RDWR)
mapping = mmap.mmap(fd, 0)
mapping[:1] = b"X"
pathlib.Path(".decoded/mapped").write_text("NEW")
try:
    mapping.flush()
    raise SystemExit("the mapping's edit was dropped in silence")
except OSError as error:
    assert error.errno in (errno.ESTALE, errno.EIO), error

values = [b"a" * 1000, b"b" * 3000, b"c" * 9000]
def write(count):
    for number in range(count):
        pathlib.Path(".decoded/racing").write_bytes(values[number % 3])
write(1)
writer = threading.Thread(target=write, args=[1000])
writer.start()
while writer.is_alive():
    with open("racing", "rb", buffering=0) as file:
        value = file.read(20000)
    assert value in values, (len(value), set(value))
END
holds mapped NEW
