# shellcheck shell=bash
# A folder of nightly backups.

# night NAME SECONDS RECORD...: writes backups/NAME with these JSON records, as saved at that Unix time.
night() {
  mkdir -p backups
  printf '%s\n' "${@:3}" | rdbfs convert - --force -o "backups/$1" 2> /dev/null
  touch -d "@$2" "backups/$1"
}

string() { echo "{\"key\":\"$1\",\"type\":\"string\",\"value\":\"$2\"${3:+,\"expires\":$3}}"; }
cart() { echo "{\"key\":\"cart\",\"type\":\"hash\",\"value\":$1}"; }

# The names do not sort as the times do.
three_nights() {
  night mon.rdb.gz 1700000000 "$(cart '{"a":"1","b":"1"}')" "$(string session x 1700100000000)" "$(string s one)"
  night tue.rdb 1700086400 "$(cart '{"a":"2","b":"2"}')" "$(string session x 1700100000000)" "$(string s two)"
  night fri.rdb 1700172800 "$(string s one)"
  echo 'not a backup' > backups/README
}
