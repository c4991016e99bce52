# shellcheck shell=bash
# Web servers and stores, for a script with the line `# isolated`. It has only its own loopback, so that no request can
# reach a cloud or its metadata address.
ip link set lo up
unset "${!AWS_@}" "${!AZURE_@}" "${!GOOGLE_@}" {http,https,all,no}_proxy {HTTP,HTTPS,ALL,NO}_PROXY
export AWS_ACCESS_KEY_ID=made-up-id AWS_SECRET_ACCESS_KEY=made-up-secret AWS_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true
export AWS_ENDPOINT_URL=http://127.0.0.1:8001
# shellcheck disable=SC2034
WEB=http://127.0.0.1:8001

listens() { eventually "(: < /dev/tcp/127.0.0.1/$1) 2> /dev/null"; }

# start_proxy: port 8001 passes requests on to port 8000.
start_proxy() {
  python3 "$PROJECT/tests/support/proxy.py" 8001 8000 "$HOME" &
  listens 8000
  listens 8001
}

# faults LINE...: replaces the proxy's faults, and empties its log. See proxy.py.
faults() {
  { (($# == 0)) || printf '%s\n' "$@"; } > "$HOME/faults"
  : > "$HOME/requests"
}

request_count() { wc -l < "$HOME/requests"; }
bytes_sent() { awk '{ sum += $NF } END { print sum + 0 }' "$HOME/requests"; }

# at_most ACTUAL LIMIT
at_most() { (($1 <= $2)) || die "$1 is more than $2: $(head -n 30 "$HOME/requests")"; }

# serve_web [SERVER_BLOCK]: nginx serves the directory www. Below /flat it ignores ranges, and /private wants a password.
serve_web() {
  mkdir -p www
  echo 'me:{PLAIN}secret' > users
  cat > nginx.conf <<END
user root; pid $HOME/nginx.pid; events {}
http {
  access_log off;
  server {
    listen 127.0.0.1:8000; root $HOME/www;
    location /flat/ { alias $HOME/www/; max_ranges 0; }
    location /private/ { alias $HOME/www/; auth_basic private; auth_basic_user_file $HOME/users; }
    location /signed/ { alias $HOME/www/; if (\$args != "sig=secret") { return 403; } }
    location = /moved.rdb { return 302 http://127.0.0.1:8001/dump.rdb; }
  }
  ${1:-}
}
END
  nginx -e "$HOME/nginx.log" -c "$HOME/nginx.conf"
  start_proxy
}

# serve_s3: MinIO with the empty bucket `bucket`, which `store` reaches as s3:bucket without the proxy.
serve_s3() {
  MINIO_ROOT_USER=$AWS_ACCESS_KEY_ID MINIO_ROOT_PASSWORD=$AWS_SECRET_ACCESS_KEY MINIO_UPDATE=off MINIO_BROWSER=off \
    "$RDBFS_TEST_SERVERS/minio/bin/minio" server --quiet --address 127.0.0.1:8000 "$HOME/minio" &> "$HOME/minio.log" &
  start_proxy
  printf '[s3]\ntype = s3\nprovider = Minio\nendpoint = http://127.0.0.1:8000\naccess_key_id = %s\nsecret_access_key = %s\n' \
    "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY" > "$HOME/rclone.conf"
  eventually 'store mkdir s3:bucket 2> /dev/null'
}

store() { "$RDBFS_TEST_SERVERS/rclone/bin/rclone" --config "$HOME/rclone.conf" -q "$@"; }
objects() { store lsf -R --files-only "s3:bucket/${1:-}" | LC_ALL=C sort | paste -sd' '; }

# noisy_dump FILE COUNT: keys with values of 1 kB that hardly compress.
noisy_dump() {
  head -c $(($2 * 750)) /dev/urandom | base64 -w 1000 | awk '{ printf "{\"key\":\"key:%d\",\"type\":\"string\",\"value\":\"%s\"}\n", NR, $0 }' |
    rdbfs convert - --force --no-compression -o "$1" 2> /dev/null
}
