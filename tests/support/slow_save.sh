# shellcheck shell=bash
# Mounts big.rdb.gz on m. Its save takes long enough to act during it; its key k is there to be edited.
{
  echo '{"key":"k","type":"string","value":"0"}'
  printf '{"key":"bulk","type":"string","value":"%s"}' "$(head -c 12M /dev/urandom | base64 -w0)"
} | rdbfs convert - -o big.rdb.gz
rdbfs mount big.rdb.gz m

# Waits until a save is under way.
mid_save() { eventually 'compgen -G ".big.rdb.gz.rdbfs-tmp-*" > /dev/null'; }
