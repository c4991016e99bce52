#!/usr/bin/env bash
# Writes serialisers.rdb and customer.descriptors again, with the JDK, Ruby, Rails, PHP, protoc, Snappy and Brotli.
# Most values hold the address ada@example.com.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"

need redis-server:redis-server javac:default-jdk-headless protoc:protobuf-compiler brotli:brotli
as_root apt-get install -y -qq --no-install-recommends ruby-activesupport php-cli php-igbinary python3-snappy libsnappy-java
cd tests/applications
work=$(mktemp -d)
redis-server --port 0 --unixsocket "$work/socket" --dir "$work" --save '' > "$work/log" &
server=$!
trap 'kill $server; wait; rm -r "$work"' EXIT
cli() { redis-cli -s "$work/socket" "$@"; }
until cli ping &> /dev/null; do sleep 0.1; done

{
  java -cp /usr/share/java/snappy-java.jar Write.java
  ruby write.rb
  php write-igbinary.php
} | cli --pipe

protoc --include_imports -o customer.descriptors customer.proto
message() { protoc --encode shop.Customer customer.proto < customer.txt; }
letter() { printf 'Dear customer, %.0s' {1..20} && printf 'write to ada@example.com'; }
python() { /usr/bin/python3 -c "import snappy, sys, zlib; data = sys.stdin.buffer.read(); sys.stdout.buffer.write($1)"; }
message | cli -x set proto:plain
message | gzip -n | cli -x set proto:gzip
message | brotli | cli -x set both:1
letter | brotli | cli -x set brotli:1
letter | brotli | cli -x hset brotli:hash body
cli hset brotli:hash count 3 name Ada
letter | python 'snappy.compress(data)' | cli -x set snappy:1
letter | python 'zlib.compress(data, wbits=-15)' | cli -x set deflate:1
cli save
cp "$work/dump.rdb" serialisers.rdb
