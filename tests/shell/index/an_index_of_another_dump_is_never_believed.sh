# shellcheck shell=bash
for option in --on-clash=first --no-checksum; do
  large_dump first.rdb x $option
  # As long as the first and alike at both ends, but with another key and another value.
  rdbfs export --no-index first.rdb | sed 's/"key:35000"/"key:other"/; s/"40000 x/"40000 y/' |
    rdbfs convert - --no-compression $option --force -o second.rdb
  for index in 'rdbfs info' 'rdbfs index'; do
    rm -rf cache big.rdb*
    cp first.rdb big.rdb
    $index big.rdb &> /dev/null
    reads_little rdbfs get big.rdb key:35000
    touch -r big.rdb stamp
    dd if=second.rdb of=big.rdb conv=notrunc bs=1M status=none
    touch -r stamp big.rdb
    says '35000 x' rdbfs get big.rdb key:other
    says '40000 y' rdbfs get big.rdb key:40000
    exits 1 'no such key' rdbfs get big.rdb key:35000
    reads_little rdbfs get big.rdb key:other
    is "$(cut -c-7 output)" '35000 x'
  done
done

# With no checksum, not even a true copy is known to be one.
says 'not for a copy' rdbfs index big.rdb
mkdir elsewhere
cp -a big.rdb* elsewhere
rm -rf cache
reads_much rdbfs get elsewhere/big.rdb key:70000
