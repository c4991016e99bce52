# shellcheck shell=bash
rdbfs mount dump.rdb m
python3 - << 'END'
import errno, os

def attempt(key, name, value, flags):
    try:
        os.setxattr("m/db0/" + key, "user.rdb." + name, value, flags)
        return 0
    except OSError as error:
        return error.errno

assert attempt("session:42", "expires", b"@4000000000000", os.XATTR_CREATE) == errno.EEXIST
assert attempt("greeting", "expires", b"@4000000000000", os.XATTR_REPLACE) == errno.ENODATA
assert attempt("greeting", "type", b"string", os.XATTR_CREATE) == errno.EEXIST
assert attempt("counter", "expires", b"@4000000000000", os.XATTR_CREATE) == 0
assert attempt("counter", "expires", b"@4000000001000", os.XATTR_REPLACE) == 0
END
rdbfs unmount m
as_sample dump.rdb 'PEXPIREAT counter 4000000001000'
is "$(served dump.rdb $'PEXPIRETIME counter\nPEXPIRETIME session:42' | paste -sd' ')" '4000000001000 4102444800000'
