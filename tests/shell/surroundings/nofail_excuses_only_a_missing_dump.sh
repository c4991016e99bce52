# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

private_system
rdbfs install-helpers
mkdir m
quietly mount -t rdbfs -o nofail "$PWD/missing.rdb" m
quietly rdbfs mount -o nofail missing.rdb n
[[ ! -e n ]]
exits 3 'No such file' mount -t rdbfs "$PWD/missing.rdb" m
echo text > other
exits 4 'not an RDB file' mount -t rdbfs -o nofail other m
exits 2 'not an option' rdbfs mount -o nofail,unknown missing.rdb m
