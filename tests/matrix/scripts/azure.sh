# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

key=$(echo made-up-secret | base64)
AZURITE_ACCOUNTS=account:$key "$RDBFS_TEST_SERVERS/azurite/node_modules/.bin/azurite-blob" --blobHost 127.0.0.1 --blobPort 8000 \
  --inMemoryPersistence --skipApiVersionCheck --silent > /dev/null &
start_proxy
printf '[az]\ntype = azureblob\naccount = account\nkey = %s\nendpoint = http://127.0.0.1:8000/account\n' "$key" > rclone.conf
store mkdir az:box
export AZURE_STORAGE_ACCOUNT=account AZURE_STORAGE_KEY=$key AZURE_STORAGE_ENDPOINT=$WEB/account
noisy_dump large.rdb 12000
numbered_dump theirs.rdb 1 3

for input in dump.rdb large.rdb; do
  out=az://box/in/$input
  says 'wrote' rdbfs convert $input -o $out
  quietly rdbfs diff $input <(store cat az:box/in/$input)
  says indexed rdbfs index $out
  is "$(rdbfs info --json $out | jq .from_index)" true
  quietly rdbfs diff $input $out
  exits 6 'already exists' rdbfs convert theirs.rdb -o $out
  faults "run 1 PUT.*(dump.rdb:|blocklist) $RDBFS_TEST_SERVERS/rclone/bin/rclone --config rclone.conf copyto -I theirs.rdb az:box/in/$input"
  exits 6 'written it meanwhile' rdbfs convert $input -o $out --force
  cmp theirs.rdb <(store cat az:box/in/$input)
done
is "$(rdbfs history az://box/in/ 2> /dev/null | grep -c 'dump\|large')" 2
exits 3 'no such object' rdbfs ls az://box/none.rdb
