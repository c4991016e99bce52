# shellcheck shell=bash
is "$(names s)" '.stream .type 1-5 2-0 3-0'
holds s/2-0 '[["a","2"],["a","3"]]\n'
is "$(jq -c '.groups[0] | [.last_delivered_id, [.pending[].id], .consumers[0].name]' s/.stream)" \
  '["2-0",["1-5","2-0"],"c"]'

rm s/1-5
printf '\xef\xbb\xbf{\r\n "n": 1.50,\r\n "raw": {"base64": "/w=="}\r\n}\r\n' > s/9-1
holds s/9-1 '{"n":"1.50","raw":{"base64":"/w=="}}\n'
cp -r s copy

mkdir new
echo stream > new/.type
echo '{"k":"v"}' > new/5-0
mkdir empty
echo stream > empty/.type
jq '.groups += [{name: "h", last_delivered_id: "5-0"}]' new/.stream | sponge new/.stream
