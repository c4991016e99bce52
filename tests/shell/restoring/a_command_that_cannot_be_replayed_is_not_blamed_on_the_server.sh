# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
resp <<< $'VADD vec VALUES 2 1 0 point\nSET plain 1' > a.aof
exits 6 'rdbfs cannot replay' rdbfs restore a.aof redis://127.0.0.1:7000
also_said 'db0/vec is unknown, as command 1 (VADD)'
[[ $said != *'would lose'* ]] || die "$said"
is "$(on 7000 dbsize)" 0
says '1 restored' rdbfs restore --lossy a.aof redis://127.0.0.1:7000
