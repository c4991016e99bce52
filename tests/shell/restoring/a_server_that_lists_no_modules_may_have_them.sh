# shellcheck shell=bash
# isolated
python3 "$PROJECT/tests/support/managed_server.py" socket > received &
eventually '[[ -S socket ]]'
echo '{"key":"doc","type":"json","value":{"a":1}}' > doc.jsonl
says '1 restored' rdbfs restore doc.jsonl "unix://$PWD/socket"
holds received 'doc\n'
