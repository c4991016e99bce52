# shellcheck shell=bash
top=$PWD

# edited OLD SCRIPT NEW: a string, a field, an item and a compressed value hold NEW after SCRIPT on each, as $f.
edited() {
  local f old packed
  old=$(printf %b "$1" | base64 -w0)
  packed=$(printf %b "$1" | gzip | base64 -w0)
  rdbfs convert - --force -o dump.rdb 2> /dev/null << END
{"key":"string","type":"string","value":{"base64":"$old"}}
{"key":"hash","type":"hash","value":{"field":{"base64":"$old"}}}
{"key":"list","type":"list","value":[{"base64":"$old"}]}
{"key":"packed","type":"string","value":{"base64":"$packed"}}
END
  rdbfs mount dump.rdb m
  for f in m/db0/{string,hash/field,list/0,.decoded/packed}; do
    eval "$2"
    cmp -s "$f" <(printf %b "$3") || die "after [$2], $f holds [$(cat -A "$f" | head -c 300)]"
  done
  says '' rdbfs unmount m
  lacks <(echo "$said") warning
  holds <(rdbfs get dump.rdb hash field) "$3"
}

edited Grace 'echo Ada > $f' Ada
edited Grace 'vim -u NONE -i NONE -N -es -c s/Grace/Ada/ -c wq $f' Ada
edited Grace 'echo Adá > $f; echo "Bo	b" > $f' 'Bo\tb'
edited Grace 'printf "Ada\r\n" > $f' Ada
edited Grace 'echo > $f' ''
edited '' 'echo Ada > $f' Ada
edited Grace 'echo Ada > new; install new $f' Ada
edited Grace 'echo Ada > ${f%/*}/.new; mv ${f%/*}/.new $f' Ada
edited Grace 'echo Ada > $f; touch -d 2020-01-01 $f' Ada

# The size of a line makes no difference, nor where a page ends inside a character.
long=$(repeated x 300001)$(repeated y 300000 | sed s/y/é/g)
printf '%s!\n' "$long" > long
edited "$long" 'cat long > $f' "$long!"
edited "$long" 'cat long > $f; echo b >> $f' "$long!\nb\n"

# Text of several lines and binary data are exact, before or after.
edited 'a\n' 'echo b > $f' 'b\n'
edited 'a\nb' 'echo c > $f' 'c\n'
edited a 'printf "b\nc\n" > $f' 'b\nc\n'
edited '\x08\x01' 'echo b > $f' 'b\n'
edited '\xff' 'echo b > $f' 'b\n'
edited a 'printf "\x08\n" > $f' '\x08\n'
edited a 'printf "\xc3\n" > $f' '\xc3\n'
edited 'a\nb' 'exec 3> $f; printf c >&3; echo d >&3; exec 3>&-' 'cd\n'

# An append replaces nothing.
edited a 'echo b >> $f' 'ab\n'
edited '' 'echo b >> $f' 'b\n'

# A newline that more text follows was meant.
printf 'a\nb\n' > lines
edited x 'dd if=lines of=$f bs=2 count=1 status=none; dd if=lines of=$f bs=2 skip=1 seek=1 status=none' 'a\nb\n'
edited x 'echo a > $f; python3 -c "import os; os.truncate(\"$f\", 2)"' 'a\n'
edited x 'echo a > $f; echo b >> $f' 'a\nb\n'
edited x 'echo a > $f; cat $f > /dev/null; rdbfs save m > /dev/null; printf b >> $f' 'a\nb'
edited x 'exec 3> $f; echo a >&3; echo b >&3; exec 3>&-' 'a\nb\n'
edited x 'echo a > $f; printf a > $f; printf b >> $f' ab
edited x 'echo a > $f; rdbfs revert $f > /dev/null; printf b >> $f' xb

# A copy that preserves times is exact.
echo Ada > source
edited Grace 'cp -a source $f' 'Ada\n'
edited Grace 'rsync -aI source $f' 'Ada\n'
edited Grace 'rsync -aI --inplace source $f' 'Ada\n'
edited Grace 'install -p source $f' 'Ada\n'
edited Grace 'tar -c --transform "s/.*/${f##*/}/" source | tar -xC ${f%/*}' 'Ada\n'
edited Grace 'python3 -c "import shutil; shutil.copy2(\"source\", \"$f\")"' 'Ada\n'

# So are new keys and elements, however they are begun.
rdbfs mount dump.rdb m
cd m/db0
printf x > hash/field
for f in new hash/new list/9; do
  echo a > $f
  holds $f 'a\n'
  rm $f
  touch $f
  echo a > $f
  holds $f 'a\n'
  rm $f
  exec 3> $f
  printf a >&3
  echo b >&3
  exec 3>&-
  holds $f 'ab\n'
done

echo a > hash/field
mv hash/field hash/moved
echo b >> hash/moved
holds hash/moved 'a\nb\n'
cd "$top"
