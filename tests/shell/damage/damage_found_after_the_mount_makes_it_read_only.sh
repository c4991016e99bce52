# shellcheck shell=bash
# The dump is too large to be read to its end before the mount is ready.
{
  echo '{"key":"first","type":"string","value":"kept"}'
  for n in {1..20}; do
    printf '{"key":"big%s","type":"string","value":"%s"}\n' "$n" "$(head -c 750000 /dev/urandom | base64 -w0)"
  done
} | rdbfs convert - --no-compression -o big.rdb
truncate -s -1500000 big.rdb
exits 5 'key "big19"' rdbfs mount --verify big.rdb m

rdbfs mount big.rdb m
holds m/db0/first kept
refused 'Input/output error' 'ls m/db0'
refused 'Input/output error' 'cat m/db0/absent'
refused 'Read-only file system' 'printf x > m/db0/first'
says 'key "big19"' fact damage
