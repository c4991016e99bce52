# shellcheck shell=bash
rdbfs completions bash > script
offers() {
  bash -c 'source ./script
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    _rdbfs rdbfs "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
    echo "${COMPREPLY[*]}"' bash rdbfs "$@"
}
is "$(offers convert --to valkey-9)" 'valkey-9.0 valkey-9.1 valkey-9.2'
is "$(offers check --for redis-8.1)" redis-8.10
is "$(offers ls --type s)" 'string set stream'
for shell in zsh fish; do
  says redis-8.10 rdbfs completions $shell
done
says 'REDIS-7.0.15' bash -c 'rdbfs check --for REDIS-7.0.15 --type HASH dump.rdb | tr "[:lower:]" "[:upper:]"'
exits 2 'from redis-2.6 to redis-8.10, and from valkey-7.2 to valkey-9.2' rdbfs check --for redis-8.1 dump.rdb
