# shellcheck shell=bash
# usage: TOOL   Has the function with_TOOL change 10 to 20 in a string, a hash field, a list item and a score.

with_redirection() { echo 20 > "$1"; }
with_tee() { echo 20 | tee "$1" > /dev/null; }
with_dd() { printf 2 | dd of="$1" conv=notrunc status=none; }
with_sed() { sed -i s/1/2/ "$1"; }
with_sed_with_backup() { sed -i~ s/1/2/ "$1"; }
with_perl() { perl -pi -e s/1/2/ "$1"; }
with_sponge() { sed s/1/2/ "$1" | sponge "$1"; }

with_appending() {
  printf 2 > "$1"
  truncate -s 1 "$1"
  # A score reads back with a newline, so nothing can be appended to it.
  if [[ $1 == scores/* ]]; then
    echo 20 > "$1"
  else
    printf 0 >> "$1"
  fi
}

# vim_with SETTINGS FILE
vim_with() { vim -u NONE -i NONE -N -es -c "set backupskip= $1" -c s/1/2/ -c wq "$2"; }
with_vim() { vim_with 'updatecount=200 swapfile' "$1"; }
with_vim_with_backup_by_rename() { vim_with 'backup backupcopy=no' "$1"; }
with_vim_with_its_probe() { vim_with backupcopy=auto "$1"; }

# The keys are ^D (delete), 2, ^O (write), Enter and ^X (exit).
with_nano() { python3 "$PROJECT/tests/support/type-into.py" $'\x042\x0f\r\x18' nano --ignorercfiles --locking "$1"; }

with_emacs() {
  emacs -Q --batch "$1" --eval '
    (let ((inhibit-message t) (make-backup-files t) (backup-inhibited nil))
      (delete-char 1)
      (insert "2")
      (save-buffer))'
}

with_install() { install "$top/new" "$1"; }
with_mv_from_another_disk() { mv "$top/new" "$1"; }
with_cp() { cp -a "$top/new" "$1"; }
with_rsync() { rsync -aI "$top/new" "./$1"; }

with_temporary_file_sync_and_rename() {
  python3 - "$1" << 'END'
import os, sys, tempfile
fd, name = tempfile.mkstemp(dir=os.path.dirname(sys.argv[1]) or ".")
os.write(fd, b"20")
os.fsync(fd)
os.close(fd)
os.rename(name, sys.argv[1])
END
}

with_shared_mapping() {
  python3 - "$1" << 'END'
import mmap, sys
file = open(sys.argv[1], "r+b")
pages = mmap.mmap(file.fileno(), 0)
assert pages[:2] == b"10"
file.close()
pages[0] = ord("2")
pages.close()
END
}

for file in ttl user:1/name queue/2 scores/bob; do
  printf 20 > "$top/new"
  quiet_steps "with_$1" "$file"
done
# Apart from backups, the tool has left nothing behind.
quietly find . -name '*~' -delete -o -name '.*.*' -print
