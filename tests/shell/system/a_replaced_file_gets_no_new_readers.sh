# shellcheck shell=bash
mkdir m
chmod 640 dump.rdb
# existing MODE [GROUP]
existing() { cp "$PROJECT/docs/sample.rdb" out.rdb && chmod "$1" out.rdb && chown "daemon:${2:-root}" out.rdb; }
access() { stat -c '%a %U' out.rdb; }

for row in '644 root 640' '644 daemon 600' '600 root 600'; do
  read -r before group after <<< "$row"
  existing "$before" "$group"
  rdbfs convert --force dump.rdb -o out.rdb
  is "$(access)" "$after daemon"

  existing "$before" "$group"
  rdbfs mount --force --output out.rdb dump.rdb m
  printf 1 > m/db0/k
  rdbfs save m
  is "$(access)" "$after daemon"
  # What the user decides after the first save stands.
  chmod 644 out.rdb
  printf 2 > m/db0/k
  rdbfs unmount m
  is "$(access)" '644 daemon'
done

# A file that is rewritten in place has no new data, unless a private dump is merged into it.
existing 604
rdbfs convert --force out.rdb -o out.rdb
is "$(access)" '604 daemon'
rdbfs convert --force --on-clash last out.rdb dump.rdb -o out.rdb
is "$(access)" '600 daemon'
