# shellcheck shell=bash
# Adds an element to every classic collection of db0 on m, so that each is encoded anew, and unmounts.
mkdir -p m/db0
cd m/db0
shopt -s nullglob
printf x > added
for key in .by-type/hash/*; do printf x > "$key/added"; done
for key in .by-type/set/*; do : > "$key/added"; done
for key in .by-type/list/*; do printf x > "$key/99999999"; done
for key in .by-type/zset/*; do echo 0.5 > "$key/added"; done
cd ../..
rdbfs unmount m
