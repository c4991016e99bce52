# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

private_system
add_user

# The directory's name must not be taken for the reason.
as_user rdbfs mount dump.rdb busy
mkdir failing
printf '#!/bin/sh\necho "fusermount3: failed to unmount %s: Operation not permitted" >&2; exit 1\n' "$PWD/busy" > failing/fusermount3
chmod +x failing/fusermount3
exits 3 'not permitted' as_user env PATH="$PWD/failing:$PATH" rdbfs unmount busy
[[ $said != *fuser\ -vm* ]]
exits 3 'fuser -vm' as_user bash -c 'exec 3< busy/db0/counter; rdbfs unmount busy'
as_user rdbfs unmount busy

for _ in directly 'through umount'; do
  rdbfs mount dump.rdb m
  exits 3 'fuser -vm' bash -c 'exec 3< m/db0/counter; rdbfs unmount m'
  rdbfs unmount m
  rdbfs install-helpers
done
