# shellcheck shell=bash
cp "$PROJECT/tests/applications/serialisers.rdb" dump.rdb
shown() { rdbfs get --decode dump.rdb "$1" | jq -c "${2:-.}"; }
compact() { rdbfs get --decode dump.rdb "$1" | tr -d ' \n'; }

customer='{"$class":"Write$Customer","id":7,"score":0.1,"email":"ada@example.com","initials":"AL","nothing":null,"plan":"PAID","self":{"$cycle":true},"visits":[1,-2]}'
is "$(shown java:customer)" "$customer"
is "$(shown java:snappy)" "$customer"
is "$(shown java:nested .blob)" "$customer"
is "$(shown java:basket)" '{"$class":"Write$Basket","$items":["tea"],"owner":"ada@example.com"}'
is "$(shown java:custom)" '{"$class":"Write$Custom","$data":[{"base64":"/////w=="},"ada@example.com"]}'
is "$(shown java:text)" '"José 😀 ada@example.com"'
is "$(shown java:long length)" 70016
is "$(shown java:letter '."$data"[0][-15:]')" '"ada@example.com"'
is "$(shown java:builders)" '["Ada","Ada"]'
is "$(shown java:reset)" '"hello"'
is "$(shown java:decimal)" '"0.1000000000000000055511151231257827021181583404541015625"'
is "$(shown java:friends '[.. | .name? // empty] | [length, (unique | length)]')" '[12,12]'
is "$(compact java:boxes)" \
  '[true,-1,"c",-2,3,-9223372036854775808,1.5,2.5,-123456789012345678901,"-0.050","00000000-0000-0001-ffff-ffffffffffff","FREE","java.lang.String"]'
is "$(shown java:lists '[length, unique]')" '[15,[["a","b"]]]'
is "$(shown java:maps '[length, unique]')" '[10,[{"k":1}]]'
is "$(shown java:enums)" '[["FREE","PAID"],{"PAID":1},[],{}]'
is "$(rdbfs get --decode dump.rdb java:times | jq -r '.[]')" '2024-02-29T12:30:00.123Z
2024-02-29T12:30:00.123456789Z
2024-02-29T12:30:00.000005Z
2024-02-29T12:30:00
2024-02-29
00:00:00
01:02:03.004
2024-02-29T12:30:00+01:00[Europe/Paris]
2024-02-29T12:30:00Z
2024-02-29T12:30:00-03:30
PT-1.500S
P1Y2M3D
2024-02
2024-02-29T12:30:00.000Z'

is "$(shown ruby:customer)" \
  '{"$class":"Customer","email":"ada@example.com","joined":"2024-02-29T12:30:01.000250Z","place":{"$class":"Point","x":1,"y":-2},"again":"ada@example.com","itself":{"$cycle":true}}'
is "$(compact ruby:scalars)" \
  '[null,true,0,-1,122,123,-124,70000,-70000,1099511627776,-1180591620717411303424,1.5,"-inf","a","a","é","a+","José","String","1970-01-01T00:00:00.000000Z",["shared"],["shared"]]'
is "$(shown ruby:time)" '"1970-01-01T00:00:00.123456789Z"'
is "$(shown ruby:hashes)" '[[["a",1],["a",2]],{"$entries":{"k":1},"$default":5},{"k":1},{"$class":"Range","excl":false,"begin":1,"end":2}]'
is "$(shown rails:entry '[.value, .version]')" '[{"email":"ada@example.com"},"1"]'
is "$(shown rails:compressed '.value[-15:]')" '"ada@example.com"'
is "$(shown rails70:entry)" '["ada@example.com"]'
is "$(shown rails71:entry)" '{"value":{"email":"ada@example.com"},"version":"v1","expires_at":"2024-02-29T12:30:00.000Z"}'

for name in customer scalars; do is "$(compact igbinary:$name)" "$(compact serialize:$name)"; done
is "$(shown igbinary:shared '[.[:8], .[8]."1", .[9:]]')" \
  '[[[],5,[1,2],[],{"$class":"stdClass","k":1},5,[1,2],{"$class":"stdClass","k":1}],[7],[{"$enum":"Plan:Paid"},{"$enum":"Plan:Paid"}]]'

is "$(rdbfs grep -lF ada@example.com dump.rdb --key 'rails*' --key 'framed:*' | wc -l)" 7
is "$(rdbfs grep -F ada@example.com dump.rdb --key 'token:*' | wc -l)" 9
says db0/java:text rdbfs grep -F 😀 dump.rdb --key 'java:*'
# A scrub has to remove only the value whose class has written bytes of its own.
is "$(rdbfs grep --match-opaque 'no such text' dump.rdb --key '[ijrs][gauep][bvir]*' 2> /dev/null)" db0/java:custom

rdbfs mount dump.rdb m
while read -r key codecs; do is "$(codec_of "m/db0/$key")" "$codecs"; done << 'END'
java:nested java,gzip,java
java:snappy snappy,java
rails:compressed marshal,zlib,marshal
rails70:compressed header,zlib,marshal
rails71:compressed rails,zlib
igbinary:customer igbinary
framed:snappy snappy
END
refused 'Permission denied' 'echo 1 > m/db0/.decoded/java:text'
printf 'a new letter' > m/db0/.decoded/framed:snappy
is "$(codec_of m/db0/framed:snappy)" snappy
holds m/db0/.decoded/framed:snappy 'a new letter'
head -c 60 m/db0/java:customer > m/db0/cut
rdbfs save m > /dev/null
exits 6 'java data is damaged' rdbfs get --decode dump.rdb cut
