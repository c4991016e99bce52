# shellcheck shell=bash
value() { rdbfs get --json "$1" "$2" | jq -c .value; }
says 'will load it' rdbfs check --for valkey-9.2 dump.rdb
exits 6 'does not read the format VALKEY081' rdbfs check --for valkey-9.1 dump.rdb
is "$(value dump.rdb tree)" '{"/a":{"f":"1","g":"2"},"/a/b":{"f":"3"}}'
is "$(rdbfs grep '^3$' dump.rdb)" 'db0/tree/%2Fa%2Fb'
rdbfs export dump.rdb | sed 's/"f":"1","g":"2"/"g":"2","f":"1"/' > reordered.jsonl
says VALKEY081 rdbfs convert reordered.jsonl -o back.rdb
quietly rdbfs diff dump.rdb back.rdb
exits 6 'cannot hold the type pathhash' rdbfs convert dump.rdb --to valkey-9.1 -o out.rdb
rdbfs convert dump.rdb --to redis-7.0 --lossy -o out.rdb
is "$(served out.rdb 'KEYS *')" k

rdbfs mount dump.rdb m
holds m/db0/tree/.type 'pathhash\n'
holds m/db0/tree/%2Fa '{"f":"1","g":"2"}\n'
printf w > m/db0/k
rdbfs save m
LC_ALL=C grep -qaF $'\x17\x04tree\x02\x02/a\x02\x01f\x011\x01g\x012\x04/a/b\x01\x01f\x013' dump.rdb
cp -r m/db0/tree m/db0/copy
echo '{"new":"4"}' > m/db0/tree/c
rm m/db0/tree/%2Fa
invalid m/db0/tree/c '{}'
invalid m/db0/tree/c '[["f","1"],["f","2"]]'
is "$(names m/db0/tree)" '%2Fa%2Fb .type c'
crash
rdbfs recover dump.rdb
says 'ok: VALKEY081' rdbfs check dump.rdb
is "$(value dump.rdb tree)" '{"/a/b":{"f":"3"},"c":{"new":"4"}}'
is "$(value dump.rdb copy)" '{"/a":{"f":"1","g":"2"},"/a/b":{"f":"3"}}'
