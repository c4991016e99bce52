# shellcheck shell=bash
# Servers that keep running, for a script with the line `# isolated`: they listen on its own loopback, and end with it.
SERVER=${SERVER:-redis-server}
ip link set lo up
DEBUG_SETTING=(--enable-debug-command yes)
# Redis 6 has no such setting, and allows DEBUG anyway.
[[ $("$SERVER" --version) != *v=6.* ]] || DEBUG_SETTING=()

# on PORT COMMAND...
on() { redis-cli -s "$HOME/node-$1/socket" "${@:2}"; }

# serve PORT [SETTING...]: its directory is node-PORT.
serve() {
  local dir=$HOME/node-$1
  mkdir -p "$dir"
  "$SERVER" --port "$1" --bind 127.0.0.1 --unixsocket "$dir/socket" --dir "$dir" --save '' "${DEBUG_SETTING[@]}" \
    --pidfile "$dir/pid" --logfile "$dir/log" --daemonize yes "${@:2}"
  eventually "[[ \$(on $1 ping 2>&1) =~ PONG|NOAUTH ]]"
}

pid_of() { cat "$HOME/node-$1/pid"; }

# halt PORT: ends it as a crash does.
halt() {
  local pid
  pid=$(pid_of "$1")
  kill -9 "$pid"
  gone "$pid"
}

serve_node() { serve "$1" --cluster-enabled yes --cluster-node-timeout 1000 --repl-diskless-sync-delay 0 "${@:2}"; }

cluster_is_ok() {
  local port
  for port in "$@"; do eventually "on $port cluster info | grep -q cluster_state:ok"; done
}

# cluster PORT...
cluster() {
  local port
  for port in "$@"; do serve_node "$port"; done
  redis-cli --cluster create "${@/#/127.0.0.1:}" --cluster-yes > /dev/null
  cluster_is_ok "$@"
}

# digests PORT...: a sorted line for each key of these servers' db 0, with a digest of its value and expiry.
digests() {
  local port
  for port in "$@"; do
    on "$port" keys '*' | sed '/^$/d' > "$HOME/keys"
    paste "$HOME/keys" <(xargs -rd '\n' redis-cli -s "$HOME/node-$port/socket" debug digest-value < "$HOME/keys")
  done | sort
}

# fill PORT COUNT: that many keys of each of five types.
fill() {
  on "$1" eval 'for n = 1, ARGV[1] do
    redis.call("set", "string:" .. n, n, "pxat", "4102444800000")
    redis.call("hset", "{user:" .. n .. "}:hash", "f", n)
    redis.call("sadd", "{user:" .. n .. "}:set", "m", n)
    redis.call("zadd", "zset:" .. n, n, "m")
    redis.call("xadd", "stream:" .. n, "1-1", "f", n)
  end' 0 "$2" > /dev/null
}

# save_as PORT FILE
save_as() { on "$1" save > /dev/null && cp "$HOME/node-$1/dump.rdb" "$2"; }

url_of() { echo "redis://127.0.0.1:$1"; }

# serve_diskless PORT [SETTING...]: a server that can give a snapshot at once, and without harm.
serve_diskless() { serve "$1" --repl-diskless-sync yes --repl-diskless-sync-delay 0 "${@:2}"; }

# stat_of PORT NAME: a field of INFO, or nothing.
stat_of() { on "$1" info everything | tr -d '\r' | sed -n "s/^$2://p"; }

# loads_as FILE PORT: a server that loads this dump has the data of the one on that port.
loads_as() {
  mkdir -p "$HOME/node-7999"
  zstd -qdcf "$1" > "$HOME/node-7999/dump.rdb"
  serve 7999
  is "$(on 7999 debug digest)" "$(on "$2" debug digest)"
  halt 7999
}

# watch_over PORT PRIMARY_PORT...: starts a Sentinel, which names each primary after its port.
watch_over() {
  local dir=$HOME/node-$1 port
  mkdir -p "$dir"
  for port in "${@:2}"; do
    printf 'sentinel monitor p%s 127.0.0.1 %s 1\nsentinel down-after-milliseconds p%s 1000\n' "$port" "$port" "$port"
  done > "$dir/sentinel.conf"
  "$SERVER" "$dir/sentinel.conf" --sentinel --port "$1" --bind 127.0.0.1 --unixsocket "$dir/socket" --dir "$dir" \
    --pidfile "$dir/pid" --logfile "$dir/log" --daemonize yes
  eventually "[[ \$(on $1 ping 2>&1) == PONG ]]"
  for port in "${@:2}"; do eventually "on $port pubsub channels | grep -q sentinel"; done
}
