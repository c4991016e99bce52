# shellcheck shell=bash
rdbfs mount dump.rdb m
{ head -c -8 m/db0/.dump/tags; head -c 8 /dev/zero; } > payload
cp payload m/db0/.dump/copy
{ cat payload; echo; } > m/db0/.dump/piped
head -c 20 /dev/zero > zeros
exits nonzero 'Invalid argument' cp zeros m/db0/.dump/zeros
unmount_after_refusal
as_sample dump.rdb $'COPY tags copy\nCOPY tags piped'
