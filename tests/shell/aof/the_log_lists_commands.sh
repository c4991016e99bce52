# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
{
  resp <<< $'set user:1 a\n#TS:1766545331\nSELECT 3\nRENAME x user:1\nFLUSHDB\nMSET k user:1'
  printf '*3\r\n$3\r\nSET\r\n$6\r\na "\033b\n\r\n$1\r\n\377\r\n'
} > a.aof
is "$(rdbfs log a.aof)" '1  -  db0  set user:1 a
2  2025-12-24T03:02:11Z  db3  RENAME x user:1
3  2025-12-24T03:02:11Z  db3  FLUSHDB
4  2025-12-24T03:02:11Z  db3  MSET k user:1
5  2025-12-24T03:02:11Z  db3  SET "a \"\x1bb\n" "\xff"'
is "$(rdbfs log --json a.aof | sed -n '1p;5p')" '{"n":1,"time":null,"db":0,"command":["set","user:1","a"]}
{"n":5,"time":"2025-12-24T03:02:11Z","db":3,"command":["SET","a \"\u001bb\n",{"base64":"/w=="}]}'
numbers() { rdbfs log --json "$@" | jq .n | xargs; }
is "$(numbers a.aof --key 'user:*') / $(numbers a.aof --key user:1 --db 0) / $(numbers a.aof --destructive)" '1 2 3 / 1 / 3'
exits 1 '' rdbfs log a.aof --destructive --db 0

# Keys that expire now and then are no burst.
busy() { for n in $(seq "$1"); do echo "DEL session:$n"; seq -f 'SET key:%.0f x' 9; done; }
{
  busy 100
  for n in $(seq 300); do printf 'UNLINK user:%s\nINCR visits\n' "$n"; done
  busy 100 | tail -n +2
  echo SWAPDB 0 1
  echo "DEL $(seq -f 'cart:%.0f' 20 | xargs)"
} | resp > busy.aof
is "$(rdbfs log --destructive busy.aof | sed 's/ cart:2 .*cart:20//')" '1001  -  db0  UNLINK user:1  # 1001-1599 delete 300 keys, among 299 other commands
2600  -  db0  SWAPDB 0 1
2601  -  db0  DEL cart:1  # 2601-2601 delete 20 keys'
is "$(rdbfs log --destructive --burst 21 --json busy.aof | jq -c .burst | xargs)" '{last:1599,keys:300,other_commands:299} null'
