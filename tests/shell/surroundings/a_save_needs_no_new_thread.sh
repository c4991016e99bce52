# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

cp "$PROJECT"/tests/released/* .
shimmed SHIM_NO_THREAD=saved rdbfs recover --dump base.rdb version-1.rescue
quietly rdbfs diff base.rdb edited.rdb
