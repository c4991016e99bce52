# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/users.sh"
mkdir -p vault/inner
cp dump.rdb vault/inner/
chmod 644 vault/inner/dump.rdb

# readers PATH: which of the two users can read it.
readers() {
  local user found=()
  for user in 1001 1002; do
    if as $user cat "$1" > /dev/null 2>&1; then found+=("$user"); fi
  done
  echo "${found[*]}"
}

# Whoever can read the dump can read its mount and nobody else, and a copy has no more readers than that.
readers_are() {
  is "$(readers vault/inner/dump.rdb)" "$1"
  for source in vault/inner/dump.rdb vault/inner; do
    rdbfs mount $source m
    is "$source: $(readers m/db0/greeting)" "$source: $1"
    rdbfs unmount m
  done
  rm -f ./*-copy.rdb
  rdbfs convert dump.rdb vault/inner/dump.rdb --on-clash last -o merged-copy.rdb
  rdbfs mount --output output-copy.rdb vault/inner/dump.rdb m
  rm m/db0/counter
  rdbfs save --to saved-copy.rdb m
  rdbfs unmount m
  for copy in ./*-copy.rdb; do is "$copy: $(readers "$copy")" "$copy: $2"; done
}

readers_are '1001 1002' '1001 1002'
chmod 700 vault
readers_are '' ''
# Not even the dump's owner gets in.
chown 1001:1001 vault/inner/dump.rdb
readers_are '' ''
chown 1001:1001 vault
readers_are 1001 ''
chown 0:1001 vault
chmod 750 vault
readers_are 1001 ''

# An ACL can keep out one user of a directory that is open to all.
chown 1001 vault
chmod 755 vault
setfacl -m u:1002:--- vault
readers_are 1001 ''
setfacl -b vault

# A link does not hide where the dump lies.
chown 0 vault
chmod 700 vault
ln -s vault/inner/dump.rdb link.rdb
rdbfs mount link.rdb m
is "$(readers m/db0/greeting)" ''
rdbfs unmount m

# A copy behind the same door needs no mode of its own.
rdbfs convert vault/inner/dump.rdb -o vault/copy.rdb
is "$(stat -c %a vault/copy.rdb)" 644

# Neither an empty file, a pipe nor a directory's own group makes a copy public.
touch empty.rdb empty-output.rdb
rdbfs convert vault/inner/dump.rdb -o empty.rdb
EDITOR='sed -i s/4/5/' rdbfs edit vault/inner/dump.rdb counter --output empty-output.rdb
gzip < vault/inner/dump.rdb | rdbfs convert - -o piped.rdb
install -m 640 dump.rdb ours.rdb
install -d -m 2755 -g 1002 theirs
rdbfs convert ours.rdb -o theirs/copy.rdb
for copy in empty.rdb empty-output.rdb piped.rdb theirs/copy.rdb; do is "$copy: $(readers $copy)" "$copy: "; done
