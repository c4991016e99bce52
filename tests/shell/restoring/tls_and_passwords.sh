# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2)
for ca in ca other; do openssl req -x509 "${key[@]}" -subj /CN=$ca -keyout $ca.key -out $ca.pem 2> /dev/null; done
for name in server client; do
  openssl req -x509 "${key[@]}" -subj /CN=$name -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE \
    -addext subjectAltName=IP:127.0.0.1 -keyout $name.key -out $name.pem 2> /dev/null
done
serve 7000 --tls-port 7443 --tls-cert-file "$PWD/server.pem" --tls-key-file "$PWD/server.key" --tls-ca-cert-file "$PWD/ca.pem"
secret='s3cret/p@ss'
on 7000 acl setuser ops on ">$secret" '~*' +restore +info > /dev/null
restores() {
  on 7000 flushall > /dev/null
  says ' 0 failed' rdbfs restore dump.rdb --db 0 "$@"
  is "$(on 7000 get greeting)" 'Hello, world'
}
# refuses CODE TEXT ARGUMENT...
refuses() {
  exits "$1" "$2" rdbfs restore "${@:3}"
  [[ $said != *s3cret* ]] || die "the password is in: $said"
}
client=(--tls-cert client.pem --tls-key client.key)
restores rediss://127.0.0.1:7443 --tls-ca ca.pem "${client[@]}"
refuses 3 certificate dump.rdb rediss://127.0.0.1:7443 --tls-ca other.pem "${client[@]}"
refuses 3 certificate dump.rdb rediss://localhost:7443 --tls-ca ca.pem "${client[@]}"
refuses 3 'nothing was restored' dump.rdb rediss://127.0.0.1:7443 --tls-ca ca.pem
refuses 2 rediss:// dump.rdb redis://127.0.0.1:7000 --tls-ca ca.pem

restores 'rediss://ops:s3cret%2Fp%40ss@127.0.0.1:7443' --tls-ca ca.pem "${client[@]}"
REDISCLI_AUTH=$secret restores redis://ops@127.0.0.1:7000
printf '\xef\xbb\xbf%s\r\n' "$secret" > password
REDISCLI_AUTH=wrong restores "unix://$HOME/node-7000/socket" --user ops --password-file password
refuses 3 'does not accept' dump.rdb redis://ops:s3cret@127.0.0.1:7000
refuses 3 'does not accept' dump.rdb redis://ops@127.0.0.1:7000
refuses 2 %XX dump.rdb "redis://ops:$secret@127.0.0.1:7000"
refuses 2 'comes first' redis://ops:s3cret@127.0.0.1:7000 dump.rdb
refuses 2 unexpected dump.rdb dump.rdb redis://ops:s3cret@127.0.0.1:7000
refuses 2 unexpected dump.rdb dump.rdb "unix://$HOME/socket?pass=s3cret"
serve 7001 --rename-command AUTH ''
refuses 3 'does not accept' dump.rdb redis://:s3cret@127.0.0.1:7001
serve 7002 --requirepass s3cret
refuses 3 'wants a password' dump.rdb redis://127.0.0.1:7002
exits 1 '- db0/greeting' rdbfs diff dump.rdb redis://:s3cret@127.0.0.1:7002
[[ $said != *s3cret* ]]
