# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2)
self_signed() { openssl req -x509 "${key[@]}" -subj "/CN=$1" -keyout "$1.key" -out "$1.pem" 2> /dev/null; }
# issued NAME CN [EXTENSION]: without an extension, it is of X.509 version 1.
issued() {
  openssl req "${key[@]}" -subj "/CN=$2" -keyout "$1.key" 2> /dev/null |
    openssl x509 -req -CA ca.pem -CAkey ca.key -days 2 -out "$1.pem" ${3:+-extfile <(echo "$3")} 2> /dev/null
}
tls() { echo --tls-port "$(($1 + 400))" --tls-cert-file "$PWD/$2.pem" --tls-key-file "$PWD/$2.key" --tls-ca-cert-file "$PWD/ca.pem" --tls-auth-clients "${3:-no}"; }
# secured PORT CERTIFICATE [CHECKS_CLIENTS]
secured() {
  local settings
  read -ra settings < <(tls "$@")
  serve_diskless "$1" "${settings[@]}"
  on "$1" set greeting hello > /dev/null
}
self_signed ca
self_signed own
self_signed stranger
issued named localhost subjectAltName=DNS:localhost
issued only-cn localhost basicConstraints=CA:FALSE
issued old localhost

secured 7000 own
says out.rdb rdbfs backup rediss://127.0.0.1:7400 --tls-ca own.pem out.rdb
lacks <(echo "$said") instant
loads_as out.rdb 7000
exits 3 'not from a trusted CA' rdbfs ls rediss://127.0.0.1:7400 --tls-ca stranger.pem
exits 3 'use rediss://' rdbfs ls redis://127.0.0.1:7400
exits 3 '' rdbfs ls rediss://127.0.0.1:7000 --tls-ca own.pem --timeout 1

secured 7001 only-cn
exits 3 'only in the CN' rdbfs ls rediss://localhost:7401 --tls-ca ca.pem
secured 7002 old
exits 3 'subjectAltName' rdbfs ls rediss://localhost:7402 --tls-ca ca.pem

secured 7003 named yes
client=(--tls-cert old.pem --tls-key old.key)
SSL_CERT_FILE=/missing says db0/greeting rdbfs ls rediss://localhost:7403 --tls-ca ca.pem "${client[@]}"
mkdir store
echo damaged > store/00000000.0
ln -s /missing store/00000001.0
SSL_CERT_FILE=ca.pem SSL_CERT_DIR=store says db0/greeting rdbfs ls rediss://localhost:7403 "${client[@]}"
exits 3 'wants a client certificate' rdbfs ls rediss://localhost:7403 --tls-ca ca.pem
exits 2 'does not belong' rdbfs ls rediss://localhost:7403 --tls-ca ca.pem --tls-cert named.pem --tls-key old.key

# The node announces an IP address, and its certificate has only a name.
# node PORT CERTIFICATE [SETTING...]
node() {
  local settings
  read -ra settings < <(tls "$1" "$2")
  serve_node "$1" "${settings[@]}" --tls-cluster yes --cluster-announce-ip 127.0.0.1 "${@:3}"
  seq 0 16383 | xargs redis-cli -s "node-$1/socket" cluster addslots > /dev/null
  cluster_is_ok "$1"
}
node 7004 named
says '8 restored' rdbfs restore dump.rdb rediss://localhost:7404 --tls-ca ca.pem
says db0/greeting rdbfs ls rediss://localhost:7404 --tls-ca ca.pem
exits 3 certificate rdbfs ls rediss://127.0.0.1:7404 --tls-ca ca.pem
