# shellcheck shell=bash
# Servers that keep running, for a script with the line `# isolated`: they listen on its own loopback, and end with it.
SERVER=${SERVER:-redis-server}
ip link set lo up

# on PORT COMMAND...
on() { redis-cli -s "$HOME/node-$1/socket" "${@:2}"; }

# serve PORT [SETTING...]: its directory is node-PORT.
serve() {
  local dir=$HOME/node-$1
  mkdir -p "$dir"
  "$SERVER" --port "$1" --bind 127.0.0.1 --unixsocket "$dir/socket" --dir "$dir" --save '' --enable-debug-command yes \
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
