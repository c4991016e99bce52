# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
echo '{"type":"json","value":{"a": [1, 2.50, 12345678901234567890], "s": "x y"}}' > .json/doc
holds doc '{"a":[1,2.50,12345678901234567890],"s":"x y"}\n'
holds .type/doc 'json\n'
sed -i 's/x y/z/' doc
holds .type/doc 'json\n'
invalid doc '{oops'
refused 'Invalid argument' 'sed -i s/}// doc'
printf '\xef\xbb\xbf{\r\n "b": null\r\n}\r\n' > doc
holds doc '{"b":null}\n'
rm -f sed*

mkdir ../db1 ../db2 ../db3
cp -a doc ../db1/
tar --xattrs -c doc | tar -C ../db2 --xattrs -x
rsync -aX doc ../db3/
is "$(cat ../db?/.type/doc | xargs)" 'json json json json'
is "$(cat ../db?/doc | uniq)" '{"b":null}'

cd ../..
rdbfs unmount m
# A module value of RedisJSON in encoding version 3, which holds the document as one string.
is "$(rdbfs get --dump dump.rdb doc | head -c 23 | od -An -tx1 | xargs)" \
  '07 81 45 e2 52 38 df 91 2c 03 05 0a 7b 22 62 22 3a 6e 75 6c 6c 7d 00'
