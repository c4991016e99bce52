# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"
serve 7000 --rename-command RESTORE ''
serve 7001 --rename-command RESTORE other --rename-command COMMAND ''
serve 7002 --user ops on nopass '~*' +@all -restore
serve 7003
on 7003 acl setuser default -restore
for url in redis://127.0.0.1:700{0,1,3} redis://ops@127.0.0.1:7002; do
  for flag in --dry-run --replace; do
    exits 6 'does not take RESTORE' rdbfs restore $flag dump.rdb "$url"
    is "$(wc -l <<< "$said")" 1
    lacks <(echo "$said") 'args beginning'
  done
done
