# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
exec 3< session:42
rm session:42
printf x > session:42
[[ ! -e .expires/session:42 ]]
is "$(cat <&3)" c2VjcmV0

rm queue/.type
is "$(names queue)" '0 1 2'
is "$(cat .type/queue)" list

# An empty set is not saved, but an empty stream is.
rm tags/*
is "$(names tags)" .type
sync .
exits 1 '' rdbfs get ../../dump.rdb tags
touch tags/back
refused 'not empty' 'rmdir events'
rm events/*
sync .
says '"entries":[]' rdbfs get --json ../../dump.rdb events
rmdir events

mkdir ../db16
says 'databases 17' rdbfs save
