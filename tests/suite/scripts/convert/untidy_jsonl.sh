# shellcheck shell=bash
# A byte order mark, sorted names, CRLF, blank lines, no final newline, and gzip.
{
  printf '\xef\xbb\xbf\r\n'
  rdbfs export dump.rdb | jq -cS . | sed 's/$/\r\n/'
} | head -c -3 | gzip > untidy
rdbfs convert untidy -o out.rdb
