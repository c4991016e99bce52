# shellcheck shell=bash
# Many runs of keys in two dbs, a library, and one key whose output is too large to hold back.
cat > fill.lua << 'END'
for i = 1, 30000 do
  redis.call('set', 'string:' .. i, string.rep('needle' .. i, i % 9))
  redis.call('hset', 'hash:' .. i, 'f', i, 'g', 'needle')
  if i % 3 == 0 then redis.call('pexpireat', 'string:' .. i, 4102444800000) end
end
for i = 1, 200000 do redis.call('rpush', 'long', 'a needle in a long list ' .. i) end
END
fill="EVAL \"$(tr '\n' ' ' < fill.lua)\" 0"
written "$fill"$'\nSELECT 3\n'"$fill"$'\nFUNCTION LOAD "#!lua name=lib\\nredis.register_function(\'needle\', function() end)"'
served dump.rdb $'DEL string:77\nHSET hash:29000 f changed\nSELECT 3\nLSET long 199999 changed\nSET new v\nSAVE' other.rdb > /dev/null
head -c -2000000 dump.rdb > cut.rdb
gzip -1 < dump.rdb > dump.gz

outcome() { rdbfs "$@" 2>&1 | cksum || echo "exit code $?"; }
for file in dump.rdb cut.rdb dump.gz; do
  for command in ls 'ls -l' 'grep needle' check export 'export --format resp' 'export --format csv' 'diff other.rdb' \
    'convert -o -' 'convert --to redis-6.2 --lossy -o -' 'convert --rename string:=hash: --on-clash last -o -'; do
    read -ra words <<< "$command"
    alone=$(outcome "${words[@]}" $file --threads 1)
    is "$command: $(outcome "${words[@]}" $file --threads 7)" "$command: $alone"
  done
done

is "$(exiting 1 rdbfs diff dump.rdb other.rdb | sort | paste -sd,)" '+ db3/new,- db0/string:77,~ db0/hash:29000/f,~ db3/long/199999'
rdbfs convert dump.rdb --threads 7 --to redis-6.2 --lossy -o older.rdb 2> /dev/null
judged older.rdb dump.rdb
rdbfs export dump.rdb --threads 7 | rdbfs convert - -o through.rdb
judged through.rdb dump.rdb
is "$(rdbfs export --format resp dump.rdb --threads 7 | grep -ac '^SELECT')" 2
is "$(rdbfs grep -F needle dump.rdb --threads 7 | wc -l)" $((2 * (26667 + 30000 + 200000) + 1))

threads_started() {
  strace -f -o calls -e trace=clone,clone3 rdbfs "$@" > /dev/null
  grep -c 'CLONE_THREAD' calls || true
}
is "$(threads_started ls dump.gz --threads 1)" 0
is "$(threads_started ls dump.rdb --threads 5)" 4
exits 2 'from 1 to' rdbfs ls dump.rdb --threads 0
# A closed pipe ends every thread.
is "$(rdbfs export dump.rdb --threads 7 | head -c 1)" '{'
exits 3 'No space' bash -c 'rdbfs export dump.rdb --threads 7 > /dev/full'
