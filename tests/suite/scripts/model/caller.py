"""Makes system calls for the model test: a JSON array a line in, a number a line out, negative for an errno.

The test cannot make them itself. Each program that it or another test starts would close a copy of its descriptors,
which commits their drafts.
"""

import json
import os
import sys


def close_copy(fd):
    os.close(os.dup(fd))


def write(fd, text):
    data = bytes.fromhex(text)
    while data:
        data = data[os.write(fd, data):]


def write_zeros(fd, count):
    while count:
        count -= os.write(fd, bytes(count))


def in_child(*request):
    child = os.fork()
    if child == 0:
        os._exit(-answer(*request))
    return -os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


CALLS = {
    "open": lambda path, flags: os.open(path, flags, 0o644),
    "write": write,
    "write_zeros": write_zeros,
    "ftruncate": os.ftruncate,
    "fsync": os.fsync,
    "close_copy": close_copy,
    "close": os.close,
    "truncate": os.truncate,
    "mkdir": os.mkdir,
    "rmdir": os.rmdir,
    "unlink": os.unlink,
    "rename": os.rename,
    "setxattr": lambda path, name, value: os.setxattr(path, name, value.encode()),
    "in_child": in_child,
}


def answer(name, *arguments):
    try:
        return CALLS[name](*arguments) or 0
    except OSError as error:
        return -error.errno


for line in sys.stdin:
    print(answer(*json.loads(line)), flush=True)
