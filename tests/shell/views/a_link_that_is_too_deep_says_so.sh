# shellcheck shell=bash
written "SET $(repeated : 1400)x v"
rdbfs mount dump.rdb m
exits 1 'File name too long' cat "m/db0/.tree/$(repeated % 1400 | sed 's|%|%/|g')x"
