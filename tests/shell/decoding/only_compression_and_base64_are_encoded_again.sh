# shellcheck shell=bash
cp "$PROJECT/tests/applications/applications.rdb" dump.rdb
rdbfs mount dump.rdb m
d=m/db0/.decoded
for path in :1:customer:1 rq:job:sent/data celery/0 php:object msgpack:1:letter; do
  refused 'Permission denied' "echo '{}' > $d/$path"
  refused 'Permission denied' "sed -i s/ada/eve/ $d/$path"
  says "$path: the value is encoded as $(codec_of $d/$path)" rdbfs status m
done
refused 'Invalid argument' "echo '{\"body\":,}' > $d/celery/3"
refused 'Invalid argument' "jq -c '.text = .body | del(.body)' $d/celery/3 > new; cp new $d/celery/3"
says '.body holds encoded text' rdbfs status m
is "$(fact dirty)" 0

# Nothing but the encoded string changes.
cp m/db0/celery/2 before
sed -i s/ada@/grace@/ $d/celery/2 $d/celery/3
is "$(cut -d, -f2- m/db0/celery/2)" "$(cut -d, -f2- before)"
is "$(jq -r .body m/db0/celery/3 | base64 -d | jq -r '.[0][0]')" grace@example.com
unpack='import sys, zlib; print(zlib.decompress(sys.stdin.buffer.read()).decode())'
says grace@example.com /usr/bin/python3 -c "$unpack" < <(jq -r .body m/db0/celery/2 | base64 -d)
unmount_after_refusal

start_afresh
mkdir v
printf 'Is this the right question???>>>' | tee text | basenc --base64url | tr -d '=\n' > v/url
seq 100 | base64 -w 64 | sed 's/$/\r/' > v/wrapped
gzip < text > v/packed
dump_of v
rdbfs mount dump.rdb m
printf 'And is this the right answer???>>' | tee text > $d/url
holds m/db0/url "$(basenc --base64url < text | tr -d '=\n')"
seq 200 > $d/wrapped
cmp m/db0/wrapped <(seq 200 | base64 -w 64 | sed 's/$/\r/')
# Text that is too short to be recognised keeps its encoding for the next write.
printf hi > $d/url
holds $d/url hi
printf ho > $d/url
holds m/db0/url aG8=
says 'too short or odd to be recognised' rdbfs unmount m

rdbfs mount -o newline=text dump.rdb m
echo line > $d/packed
holds $d/packed 'line\n'
holds <(gzip -d < m/db0/packed) line
seq 300 > $d/wrapped
rdbfs unmount m
cmp <(rdbfs get dump.rdb wrapped) <(seq 300 | head -c -1 | base64 -w 64 | sed 's/$/\r/')

start_afresh
mkdir v
printf '["%s","plain words","%s"]' "$(printf 'the first text' | base64)" "$(printf 'the other text' | base64)" > v/array
printf '{"body":"%s"}' "$(echo '{"to":"ada@example.com"}' | base64)" > v/line
printf 'nothing tells the alphabet' | base64 -w0 > v/unsure
dump_of v
rdbfs mount dump.rdb m
refused 'Invalid argument' "jq -c '[.[1], .[0], .[2]]' $d/array > new; cp new $d/array"
sed -i s/other/third/ $d/array
is "$(jq -r '.[2]' m/db0/array | base64 -d)" 'the third text'
sed -i 's/the third text/ok/' $d/array
sed -i s/ok/no/ $d/array
is "$(jq -r '.[2]' m/db0/array | base64 -d)" no
sed -i s/ada/eve/ $d/line
holds <(jq -r .body m/db0/line | base64 -d) '{"to":"eve@example.com"}\n'
printf 'but this needs it???>>>' > $d/unsure
says 'unsure: the old base64 did not show' rdbfs status m
unmount_after_refusal
