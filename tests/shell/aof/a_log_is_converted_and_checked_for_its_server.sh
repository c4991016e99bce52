# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
# Either Redis 7.4 or Valkey 9 may have appended this after an upgrade, and neither loads the other's dump.
use_dump redis-7.2-aof-base.rdb
log_of $'HSET h f 1\nHPEXPIREAT h 4102444800000 FIELDS 1 f'
exits 6 'convert --to' rdbfs convert aof -o out.rdb
exits 6 'convert --to' rdbfs mount aof m --output out.rdb
[[ ! -e out.rdb ]]
says 'as VALKEY080' rdbfs convert aof --to valkey-9.1 -o out.rdb
says 'as REDIS0011' rdbfs convert aof --before 2 -o plain.rdb

# The expiry is gone at the end, but a server that does not know the command stops there.
log_of $'HSET h f 1\nHPEXPIREAT h 4102444800000 FIELDS 1 f\nDEL h'
exits 6 'does not know HPEXPIREAT (first at command 2)' rdbfs check --for redis-7.2 aof
says 'knows every command' rdbfs check --for redis-7.4 aof
log_of 'JSON.SET doc $ {}'
exits 6 'rdbfs cannot replay' rdbfs check --for redis-7.4 aof
[[ $said != *'knows every command'* ]] || die "$said"
