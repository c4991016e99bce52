# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

shimmed SHIM_NO_THREAD=scan rdbfs mount dump.rdb m
holds m/db0/counter 41
rdbfs unmount m

# shellcheck disable=SC2002
cat dump.rdb | zstd -q --long=31 > wide.zst
exits 3 'out of memory' bash -c 'ulimit -v 900000; exec rdbfs mount wide.zst m'

# Six million keys, whose index needs over 100 MB.
/usr/bin/python3 - <<'END'
import struct
with open("many.rdb", "wb") as out:
    out.write(b"REDIS0009\xfe\0")
    out.write(b"".join(map(struct.Struct(">HIx").pack, [4] * 6_000_000, range(6_000_000))))
    out.write(b"\xff" + bytes(8))
END
for kib in 110000 140000; do
  exits 3 'out of memory' bash -c "ulimit -v $kib; MALLOC_ARENA_MAX=1 exec rdbfs mount --verify many.rdb m"
  [[ $said != *damaged* ]]
done
