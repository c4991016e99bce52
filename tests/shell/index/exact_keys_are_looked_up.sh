# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
large_dump plain.rdb
large_dump other.rdb y
rdbfs convert plain.rdb --no-compression --split 3 -o shards 2> /dev/null
for dump in plain.rdb other.rdb shards; do rdbfs index $dump 2> /dev/null; done
printf '%s\n' key:7 db0/key:69000 absent > wanted

for dump in plain.rdb shards; do
  for selector in '--key key:7 --key key\:69000 --key absent' '--keys-from wanted'; do
    for command in ls export 'export --format resp' 'export --format csv' 'grep x' 'diff other.rdb' 'convert --force -o out.rdb'; do
      # shellcheck disable=SC2086 # They are several words.
      reads_little rdbfs $command $dump $selector 2> /dev/null
      mv output looked-up
      # shellcheck disable=SC2086
      reads_much rdbfs $command $dump $selector --no-index 2> /dev/null
      cmp <(sort looked-up) <(sort output)
    done
  done
  reads_little rdbfs convert $dump --keys-from wanted --force -o out.rdb 2> /dev/null
  is "$(served out.rdb 'KEYS *' | sort | xargs)" 'key:69000 key:7'
  reads_little rdbfs info --json $dump --key key:7
  is "$(jq .keys output)" 1
  reads_little rdbfs restore $dump redis://127.0.0.1:7000 --replace --key key:69000 2> /dev/null
  is "$(on 7000 keys '*')" key:69000
done
reads_little rdbfs diff dump.rdb plain.rdb --key key:7
holds output '+ db0/key:7\n'

# A block that is read is verified, even though the file's checksum is not.
cp -p plain.rdb times
flip plain.rdb $(($(grep -abo '35000 x' plain.rdb | cut -d: -f1) + 20))
touch -r times plain.rdb
exits 5 'not what they were when it was indexed' rdbfs export plain.rdb --key key:35000
says key:7 rdbfs export plain.rdb --key key:7
