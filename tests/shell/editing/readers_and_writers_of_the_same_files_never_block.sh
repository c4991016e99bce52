# shellcheck shell=bash
numbered_dump dump.rdb 1 1500 old
rdbfs mount dump.rdb m
readers=()
for _ in 1 2 3; do
  while [[ ! -e written ]]; do cat m/db0/key:* > /dev/null; done &
  readers+=($!)
done
/usr/bin/python3 - << 'END'
for number in range(1, 1501):
    with open(f"m/db0/{'.decoded/' * (number % 2)}key:{number}", "w") as file:
        file.write(f"new {number}")
    assert open(f"m/db0/key:{number}").read() == f"new {number}"
END
touch written
for reader in "${readers[@]}"; do wait "$reader"; done
is "$(grep -rl new m/db0 | wc -l)" 1500
