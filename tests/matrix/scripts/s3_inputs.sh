# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

source "$PROJECT/tests/support/servers.sh"
serve_s3
serve_diskless 7000 --appendonly yes
fill 7000 100
url=$(url_of 7000)
first=$(rdbfs backup "$url" s3://bucket/nightly/ 2> /dev/null)
on 7000 set string:1 changed > /dev/null
second=$(rdbfs backup "$url" s3://bucket/nightly 2> /dev/null)
is "$(objects nightly)" "$(echo {"${first##*/}","${second##*/}"}{,.rdbfs-index})"
store copyto "s3:${second#s3://}" second.rdb.zst
loads_as second.rdb.zst 7000
says 'changed' rdbfs history s3://bucket/nightly/ string:1 --values
is "$(rdbfs info --json "$first" | jq .from_index)" true
rdbfs mount --history s3://bucket/nightly/ m
holds m/latest/db0/string:1 changed
rdbfs unmount m

store copy node-7000/appendonlydir s3:bucket/aof
quietly rdbfs diff "$second" s3://bucket/aof
rdbfs convert "$second" --split 3 -o s3://bucket/shards/ 2> /dev/null
quietly rdbfs diff second.rdb.zst s3://bucket/shards
says 'indexed' rdbfs index s3://bucket/shards
is "$(objects shards | wc -w)" 6
store copyto dump.rdb 's3:bucket/odd/a b?#%+ü.rdb'
quietly rdbfs diff dump.rdb 's3://bucket/odd/a b?#%+ü.rdb'
quietly rdbfs diff dump.rdb s3://bucket/odd/
quietly rdbfs diff dump.rdb "$(store link --expire 1h 's3:bucket/odd/a b?#%+ü.rdb')"

exits 3 'no such object' rdbfs ls s3://bucket/none.rdb
exits 3 'no such bucket' rdbfs ls s3://other/none.rdb
AWS_SECRET_ACCESS_KEY=wrong exits 3 'access is denied' rdbfs ls "$first"

cluster 7001 7002 7003
says '500 restored' rdbfs restore second.rdb.zst "$(url_of 7001)"
faults 'refuse -1 PUT.*7003.rdb.zst: 403 AccessDenied'
exits 3 'access is denied' rdbfs backup "$(url_of 7001)" s3://bucket/cluster/
is "$(objects cluster)" ''
faults
entry=$(rdbfs backup "$(url_of 7001)" s3://bucket/cluster/ 2> /dev/null)
quietly rdbfs diff second.rdb.zst "$entry"

mkdir .aws
printf '[profile night]\naws_access_key_id = %s\naws_secret_access_key = %s\n' "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY" > .aws/config
unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
AWS_PROFILE=night quietly rdbfs diff second.rdb.zst "$second"
PATH=/usr/bin:$PATH AWS_PROFILE=night quietly rdbfs diff second.rdb.zst "$second"
AWS_PROFILE=typo exits 3 'no credentials were found' rdbfs ls "$second"
rm -r .aws
# The proxy stands in for the metadata service, and shows that nothing asks it.
faults
AWS_EC2_METADATA_SERVICE_ENDPOINT=$WEB AWS_METADATA_ENDPOINT=$WEB exits 3 'access is denied' rdbfs ls "$second"
lacks requests /latest/
