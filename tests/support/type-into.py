"""usage: type-into.py KEYS COMMAND...   Runs a full-screen program on a terminal and types KEYS, one at a time."""

import os
import pty
import select
import sys


def read_until_quiet(terminal: int, patience: float) -> None:
    try:
        while select.select([terminal], [], [], patience)[0] and os.read(terminal, 4096):
            patience = 0.15
    except OSError:
        pass  # The program has ended.


pid, terminal = pty.fork()
if pid == 0:
    os.execvp(sys.argv[2], sys.argv[2:])
for key in sys.argv[1]:
    read_until_quiet(terminal, 10)
    os.write(terminal, key.encode())
read_until_quiet(terminal, 10)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
