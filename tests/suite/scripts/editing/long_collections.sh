# shellcheck shell=bash
printf new > h/f777
rm h/f19999 h/f0
printf added > h/g

printf new > l/777
rm l/0 l/19999
printf in > l/9000.5
printf front > l/-1
printf back > l/20000

rm s/m5
touch s/new

echo -1 > z/m4999
rm z/m17
echo 2.5 > z/new
is "$(in_order z | sed -n '1p;2p;14p' | xargs)" 'm4999 m0 new'

rm x/1-0 x/15000-0
echo '{"n":"last"}' > x/30000-0

sync .
is "$(in_order l | wc -l)" 20001
mv l copy
# Servers disagree on the back-length of an item of this size.
repeated x 16378 > copy/5
