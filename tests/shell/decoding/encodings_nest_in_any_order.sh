# shellcheck shell=bash
mkdir v
text='A letter for ada@example.com, with nothing more in it.'
encode() {
  case $1 in
    zlib) /usr/bin/python3 -c 'import sys, zlib; sys.stdout.buffer.write(zlib.compress(sys.stdin.buffer.read()))' ;;
    *) "$1" ;;
  esac
}
codecs=(gzip zlib zstd lz4 base64)
for outer in "${codecs[@]}"; do
  for inner in "${codecs[@]}"; do
    printf %s "$text" | encode "$inner" | encode "$outer" > "v/$outer,$inner"
  done
done
for codec in gzip zstd lz4; do
  { printf %s "${text::9}" | $codec; printf %s "${text:9}" | $codec; } > v/$codec
done
dump_of v
rdbfs mount dump.rdb m
for file in v/*; do
  holds "m/db0/.decoded/${file#v/}" "$text"
  is "$(codec_of "m/db0/.decoded/${file#v/}")" "${file#v/}"
  # The same content is no edit.
  printf %s "$text" > "m/db0/.decoded/${file#v/}"
done
is "$(fact dirty)" 0

decode() {
  case $1 in
    zlib) /usr/bin/python3 -c 'import sys, zlib; sys.stdout.buffer.write(zlib.decompress(sys.stdin.buffer.read()))' ;;
    *) "$1" -d ;;
  esac
}
for file in v/*,*; do
  name=${file#v/}
  printf 'Another letter, for grace@example.com.' > "m/db0/.decoded/$name"
  is "$(decode "${name%,*}" < "m/db0/$name" | decode "${name#*,}")" 'Another letter, for grace@example.com.'
done
