# shellcheck shell=bash
is "$(rdbfs grep needle dump.rdb | cut -c1-12 | sort | xargs)" \
  'db0/big db0/h/f db0/h/needle db0/l/1 db0/needle db0/s db0/set/abab db0/x/1-0'
is "$(rdbfs grep -il NEEDLE dump.rdb --type hash)" db0/h
is "$(rdbfs grep dump.rdb 'end$')" db0/big
exits 1 '' rdbfs grep -F 'n.edle' dump.rdb
# A large value is searched in pieces, and the end of a piece is not the end of the value.
exits 1 '' rdbfs grep '\x00$' dump.rdb
exits 2 -F rdbfs grep '(' dump.rdb
