# shellcheck shell=bash
{
  printf 'REDIS0013\xfa\4note\7in_note\xf7\x81\x75\xe9\xa8\xf9\x3c\xbf\xf4\x05\2\1\5\6in_aux\0'
  printf '\xf3\1\1\0\0\0\5\7in_meta\0\0\1k\1v\xff\0\0\0\0\0\0\0\0'
} > dump.rdb
says "aux record" rdbfs grep in_aux dump.rdb
says 'metadata on a key' rdbfs grep in_meta dump.rdb
also_said db0/k
exits 1 '' rdbfs grep absent dump.rdb
says 'aux field' rdbfs grep in_note dump.rdb
