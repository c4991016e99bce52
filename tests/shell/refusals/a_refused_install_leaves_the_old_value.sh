# shellcheck shell=bash
for place in scores/alice events/1700000000000-0 .json/user:1 .dump/greeting .expires/session:42 events/.stream; do
  for content in '' 'not this'; do
    start_afresh
    printf %s "$content" > source
    rdbfs mount dump.rdb m
    before=$(sha256sum < "m/db0/$place")
    # Where the refusal comes after the close, the next save reports it.
    if install source "m/db0/$place"; then exits 6 refused rdbfs save m; fi
    is "$(sha256sum < "m/db0/$place")" "$before"
    rdbfs save m || true
    as_sample dump.rdb
    unmount_after_refusal
    as_sample dump.rdb
  done
done
