# shellcheck shell=bash
# usage: judge.sh MOUNT_OPTIONS COMMAND
# Mounts dump.rdb, runs COMMAND in m/db0 and saves. COMMAND finds the sandbox's directory in $top.
read -ra options <<< "$1"
top=$PWD
rdbfs mount "${options[@]}" dump.rdb m
cd m/db0
eval "$2"
cd "$top"
rdbfs unmount m
says ok rdbfs check dump.rdb
