# shellcheck shell=bash
printf x > new
vim -u NONE -i NONE -N -es -c 'set updatecount=200 swapfile backup backupskip=' \
  -c 'edit greeting' -c s/h/j/ -c preserve -c w \
  -c "!ls -A > $top/seen" -c '!rdbfs save .' -c "!rdbfs ls $top/dump.rdb > $top/keys" -c q
grep -qx .greeting.swp "$top/seen"
grep -qx greeting~ "$top/seen"
is "$(grep -c greeting "$top/keys")" 1
# The save did happen.
grep -qx db0/new "$top/keys"
rm greeting~
