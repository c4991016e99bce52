# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

# No emulator has the XML interface of Google's store. MinIO answers the same reads and listings for a public bucket.
serve_s3
store copyto dump.rdb s3:bucket/night/dump.rdb
aws --endpoint-url http://127.0.0.1:8000 s3api put-bucket-policy --bucket bucket --policy \
  '{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:*","Resource":"arn:aws:s3:::bucket*"}]}'
export GOOGLE_SERVICE_ACCOUNT_KEY='{"gcs_base_url":"'$WEB'","disable_oauth":true,"client_email":"","private_key":"","private_key_id":""}'
export GOOGLE_SKIP_SIGNATURE=true
quietly rdbfs diff dump.rdb gs://bucket/night/dump.rdb
quietly rdbfs diff dump.rdb gs://bucket/night/
exits 3 'no such object' rdbfs ls gs://bucket/none.rdb
