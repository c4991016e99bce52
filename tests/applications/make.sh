#!/usr/bin/env bash
# Writes applications.rdb again, with the real Django, Celery, RQ, BullMQ and PHP. It needs npm, and takes a minute.
# Most values hold the address ada@example.com, each in the way of its library.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"

need redis-server:redis-server php:php-cli
php -m | grep -qx redis || as_root apt-get install -y php-redis
here=$PWD/tests/applications
work=$(mktemp -d)
cd "$work"
python3 -m venv python
python/bin/pip install -q django django-redis celery rq msgpack lz4 pyzstd backports.zstd packaging
npm install --silent --prefix . bullmq ioredis
cp "$here"/write.* .

redis-server --port 0 --unixsocket socket --save '' > log &
server=$!
trap 'kill $server; wait; rm -r "$work"' EXIT
until redis-cli -s socket ping &> /dev/null; do sleep 0.1; done
python/bin/python write.py "$work/socket"
php write.php "$work/socket"
node write.cjs "$work/socket"
# The tests must not depend on the day.
redis-cli -s socket eval "for _, key in ipairs(redis.call('keys', '*')) do redis.call('persist', key) end" 0
redis-cli -s socket save
cp dump.rdb "$here/applications.rdb"
