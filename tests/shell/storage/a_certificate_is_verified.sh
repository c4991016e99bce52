# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=ca -keyout ca.key -out ca.pem 2> /dev/null
openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=web -keyout web.key -out web.pem -CA ca.pem -CAkey ca.key \
  -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE 2> /dev/null
serve_web "server {
  listen 127.0.0.1:8443 ssl; ssl_certificate $HOME/web.pem; ssl_certificate_key $HOME/web.key; root $HOME/www;
  location = /down.rdb { return 302 $WEB/dump.rdb; }
}"
cp dump.rdb www/
exits 3 'certificate' rdbfs ls --timeout 1 https://127.0.0.1:8443/dump.rdb
export SSL_CERT_FILE=$HOME/ca.pem
quietly rdbfs diff dump.rdb https://127.0.0.1:8443/dump.rdb
faults
exits 3 '' rdbfs ls --timeout 1 https://127.0.0.1:8443/down.rdb
is "$(request_count)" 0
