# shellcheck shell=bash
packed=$(printf 'old text' | gzip | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')
written "SET k \"$packed\" PXAT 4102444800000
HSET h f \"$packed\" plain x
RPUSH l first \"$packed\"
XADD x 1-0 data \"$packed\" n 1"
rdbfs mount dump.rdb m
d=m/db0/.decoded
put_by() {
  printf 'new text' > new
  case $1 in
    shell) printf 'new text' > "$2" ;;
    parts) { /bin/printf new; /bin/printf ' text'; } > "$2" ;;
    sed) sed -i s/old/new/ "$2" ;;
    perl) perl -pi -e s/old/new/ "$2" ;;
    vim) vim -u NONE -i NONE -Nesb -c s/old/new/ -c wq "$2" ;;
    vim-renaming) vim -u NONE -i NONE -Nesb -c 'set writebackup backupcopy=no backupskip=' -c s/old/new/ -c wq "$2" ;;
    emacs) emacs -Q --batch "$2" --eval '(progn (delete-char 3) (insert "new") (save-buffer))' 2> /dev/null; rm -f "$2~" ;;
    rsync) setfattr -n user.rdb.codec -v gzip new; rsync -IX new "$2" ;;
    *) "$1" new "$2" ;;
  esac
}
for tool in shell parts sed perl vim vim-renaming emacs rsync cp mv install; do
  for path in k h/f l/1; do
    put_by $tool $d/$path
    is "$tool $(gzip -d < m/db0/$path)" "$tool new text"
    holds $d/$path 'new text'
  done
  is "$tool $(names m/db0) $(names m/db0/h) $(names $d/l)" "$tool h k l x .type f plain 0 1"
  holds m/db0/.expires/k '2100-01-01T00:00:00.000Z\n'
  rdbfs revert $d/k $d/h/f m/db0/l > /dev/null
  holds $d/k 'old text'
done

printf y > $d/h/plain
holds m/db0/h/plain y
sed -i 's/old/new/; s/"1"/"2"/' $d/x/1-0
is "$(jq -r .data.base64 m/db0/x/1-0 | base64 -d | gzip -d) $(jq -r .n m/db0/x/1-0)" 'new text 2'
refused 'Permission denied' "printf x > $d/absent"
refused 'Permission denied' "printf x > $d/h/absent"
refused 'not permitted' "mv $d/h $d/h~"
printf ' and more' >> $d/k
rdbfs unmount m
is "$(served dump.rdb 'GET k' | head -c -1 | gzip -d)" 'old text and more'
