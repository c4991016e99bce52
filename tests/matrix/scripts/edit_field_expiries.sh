# shellcheck shell=bash
# expire MILLISECONDS FILE
expire() { setfattr -n user.rdb.expires -v "@$1" "$2"; }

is "$(getfattr --only-values -n user.rdb.expires small/a)" 2100-01-01T00:00:00.000Z
sed -i s/1/one/ small/a
setfattr -x user.rdb.expires small/b
expire 4000000000000 small/c
expire 4000000000001 plain/a
printf new > long/f1
expire 4200000000000 long/f3
mv long/f2 long/moved
expire 4000000000000 lowered/f9
