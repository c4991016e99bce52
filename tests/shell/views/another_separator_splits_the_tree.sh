# shellcheck shell=bash
rdbfs mount -o separator=ee dump.rdb m
holds m/db0/.tree/gr/ting 'Hello, world'
