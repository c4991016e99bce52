# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

for checksum in yes no; do
  serve_diskless 7000 --rdbcompression no --rdbchecksum $checksum
  exec 3<> /dev/tcp/127.0.0.1/7000
  printf 'REPLCONF capa eof\r\n' >&3
  read -r _ <&3
  printf 'SYNC\r\n' >&3
  mark=$(grep -am1 -o 'EOF:.\{40\}' <&3)
  exec 3>&-
  on 7000 eval 'for n = 1, 20000 do redis.call("set", n, "\255\0\0\0\0\0\0\0\0" .. ARGV[1]) end' 0 "${mark#EOF:}" > /dev/null
  says '20000 keys' rdbfs backup --force "$(url_of 7000)" out.rdb
  loads_as out.rdb 7000
  halt 7000
done
