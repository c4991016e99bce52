# shellcheck shell=bash
for db in 0 20 30 2; do echo "{\"db\":$db,\"key\":\"k\",\"type\":\"string\",\"value\":\"in $db\"}"; done |
  rdbfs convert - --force -o dump.rdb
rdbfs export --format resp dump.rdb > commands 2> warnings
says 'databases' cat warnings
also_said db20/k

# piped DATABASES: what redis-cli says of the commands, and then the server's keys.
piped() {
  redis-server --port 0 --unixsocket socket --save '' --databases "$1" > log &
  eventually 'redis-cli -s socket ping &> /dev/null'
  redis-cli -s socket --pipe < commands > replies 2>&1 || true
  redis-cli -s socket save > /dev/null
  kill $!
  wait $! || true
  rdbfs export dump.rdb | jq -r '"\(.db) \(.key) \(.value)"' | paste -sd,
  rm dump.rdb
}
mv dump.rdb source.rdb
is "$(piped 16)" '0 k in 0,2 k in 2'
says 'DB index is out of range' cat replies
is "$(piped 25)" '0 k in 0,2 k in 2,20 k in 20'
is "$(piped 31)" '0 k in 0,2 k in 2,20 k in 20,30 k in 30'
says 'errors: 0' cat replies
rdbfs export --format resp --databases 2 source.rdb > commands
is "$(piped 2)" '0 k in 0'
rdbfs export --format resp --databases 31 source.rdb > commands
lacks commands SUBSCRIBE
