# shellcheck shell=bash
# A refusal at a close fails the next save, once.
rdbfs save m || rdbfs save m
rdbfs unmount m
