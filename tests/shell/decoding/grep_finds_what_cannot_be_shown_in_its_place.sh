# shellcheck shell=bash
mkdir v
claims=$(printf '{"sub":"ada@example.com"}' | basenc --base64url | tr -d =)
printf 'eyJhbGciOiJub25lIn0.%s.c2ln' "$claims" > v/token
printf 'theme=dark; who=%s; path=/' "$claims" > v/cookie
printf '\n\017ada@example.com\020\377\001' | base64 > v/protobuf
printf '{"a":1}\n{"to":"ada\\u0040example.com"}\n' > v/lines
printf '{"job":"{\\"data\\":\\"%s\\"}"}' "$(printf ada@example.com | gzip | base64 -w0)" > v/json-in-json
printf 1 > "v/name:$claims"
{ seq 100000; echo ada@example.com; } | gzip | base64 > v/long
printf 'nothing here' > v/plain
dump_of v
is "$(rdbfs grep -F ada@example.com dump.rdb | cut -c5-8 | sort | xargs)" 'cook json line long name prot toke'
exits 1 'could not see into 6 values' rdbfs grep --no-decode -F ada@example.com dump.rdb
is "$(rdbfs get --decode dump.rdb token)" "$(cat v/token)"
exits 1 '' rdbfs grep -F ada@example.com dump.rdb --key plain
is "$said" ''

start_afresh
mkdir v
# The address lies across the end of the first line of base64.
letter="$(repeated '?' 49) ada@example.com, is that you, José?"
printf 'Subject: hello\n\n%s\n' "$(printf %s "$letter" | base64)" > v/mail
printf 'INFO sent %s' "$(jq -Rs . v/mail | sed 's,/,\\/,g')" > v/log
printf 'key=x%s' "$(printf %s "$letter" | base64 -w0)" > v/run-together
printf 'blob %s-tail' "$(printf %s "$letter" | gzip | base64 -w0 | tr -d =)" > v/packed
printf %s "$letter" | iconv -f utf8 -t utf16le | base64 -w0 > v/utf16
printf '{"to":{"type":"Buffer","data":[%s]}}' "$(printf %s "$letter" | od -An -v -tu1 | xargs | tr ' ' ,)" > v/buffer
dump_of v
is "$(rdbfs grep -F ada@example.com dump.rdb | cut -c5-7 | sort | xargs)" 'buf log mai pac run utf'
is "$(rdbfs grep -F José dump.rdb | cut -c5-7 | sort | xargs)" 'buf log mai pac run'

# Names and deleted entries are not passed over in silence either.
packed=$(printf ada@example.com | xz | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')
written "HSET h \"$packed\" 1
SET \"$packed\" 1
XADD x 1-0 to $(printf ada@example.com | base64)
XADD x 2-0 to nobody
XDEL x 1-0"
exits 1 'could not see into 1 value' rdbfs grep --no-decode nowhere dump.rdb
is "$(rdbfs grep --no-decode --match-opaque nowhere dump.rdb | wc -l)" 2
