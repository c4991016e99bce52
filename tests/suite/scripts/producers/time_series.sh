# shellcheck shell=bash
inside() {
  rdbfs get --json "$1" "$2" | jq -r .value.data.base64 | base64 -d | grep -aoE '[a-z]{3,}(:[a-z]+)?' | xargs
}
rdbfs convert dump.rdb --rename old:=renamed: --force -o out.rdb
is "$(inside out.rdb renamed:raw)" 'renamed:raw old:label renamed:avg kept:max sixteen bytes'
is "$(inside out.rdb kept:max)" 'kept:max renamed:raw old:label sixteen bytes'
rdbfs export out.rdb | rdbfs convert - --rename renamed:=old: --force -o back.rdb
quietly rdbfs diff dump.rdb back.rdb
rdbfs export dump.rdb | jq -c '.key += "x"' > edited.jsonl
says 'hold another name' rdbfs convert edited.jsonl --force -o stale.rdb
says 'holds another name' rdbfs check stale.rdb
exits 6 'rename it back' rdbfs convert stale.rdb --rename old:=new: --force -o out.rdb
rdbfs convert stale.rdb --rename old:rawx=old:raw --force -o out.rdb
quietly rdbfs diff --key old:raw dump.rdb out.rdb
rdbfs convert edited.jsonl --key 'alone*' --force -o out.rdb
is "$(inside out.rdb alonex)" 'alonex old:label sixteen bytes'

rdbfs mount dump.rdb m
mkdir m/db1
cat m/db0/alone > before
mv m/db0/alone m/db0/moved
exits 1 differ cmp before m/db0/moved
cp m/db0/moved m/db0/copied
cp m/db0/.dump/moved m/db0/.dump/restored
refused 'not permitted' 'mv m/db0/old:avg m/db0/other'
refused 'not permitted' 'mv m/db0/old:avg m/db1/'
refused 'not permitted' 'cp m/db0/old:raw m/db0/other'
says 'compaction rules' rdbfs status m
crash
rdbfs recover dump.rdb
for key in moved copied restored; do
  is "$(inside dump.rdb $key)" "$key old:label sixteen bytes"
done
quietly rdbfs diff --key '*:*' back.rdb dump.rdb
