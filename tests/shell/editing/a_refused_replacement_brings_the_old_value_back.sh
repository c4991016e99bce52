# shellcheck shell=bash
rdbfs mount dump.rdb m
cp -a m/db0 before
echo '{nope' > bad
cd m/db0
# `install` removes the old file before it writes the new one.
for file in scores/alice .json/user:1 .dump/queue .expires/session:42; do
  refused 'Invalid argument' "install ../../bad $file"
done
quietly diff -r . ../../before
[[ -e .expires/session:42 ]]
