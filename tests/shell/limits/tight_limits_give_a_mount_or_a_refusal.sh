# shellcheck shell=bash
# works_or_refuses FLAG LIMIT: prints which.
works_or_refuses() {
  local said
  start_afresh
  if said=$(ulimit "$1" "$2" && rdbfs mount dump.rdb m 2>&1); then
    printf new > m/db0/greeting
    rdbfs unmount m > /dev/null
    is "$(rdbfs get dump.rdb greeting)" new
    echo works
  else
    [[ $said == 'rdbfs: '*ulimit* ]] || die "under ulimit $*: $said"
    [[ ! -e m ]] || die "under ulimit $*, m was left behind"
    echo refuses
  fi
}

for limit in 6 10 15 20 26 28 30 40; do works_or_refuses -n $limit; done > "$HOME/outcomes"
is "$(uniq "$HOME/outcomes" | paste -sd' ')" 'refuses works'
for megabytes in 60 80 100 110 120 130 140 160 200 250 300; do works_or_refuses -v ${megabytes}000; done > "$HOME/outcomes"
is "$(uniq "$HOME/outcomes" | paste -sd' ')" 'refuses works'
