# shellcheck shell=bash
# Lets an isolated script change /usr/sbin, /etc and /run without touching the machine's, and makes the directory m.

# Only in a pid namespace of its own is the script's shell the first process.
[[ $$ == 1 ]] || die 'this script needs the line "# isolated"'
mkdir layers
mount -t tmpfs none layers
mount -t tmpfs none /run
for dir in /usr/sbin /etc; do
  layer=$PWD/layers$dir
  mkdir -p "$layer"/{upper,work}
  mount -t overlay none -o "lowerdir=$dir,upperdir=$layer/upper,workdir=$layer/work" "$dir"
done
rm -f /etc/filesystems
mkdir m
