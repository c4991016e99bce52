# shellcheck shell=bash
printf Ada > user:1/name
echo 99 > scores/alice
rm queue/0
# The edits below come on top of a save.
sync ..

printf ' world' >> greeting
truncate -s 8 greeting
echo 42 > counter
printf w > ttl

rm queue/3 queue/4
printf first > queue/-1
printf between > queue/1.5
printf last > queue/100

touch tags/blue
rm tags/red
mv tags/green tags/lime
mv user:1/mail user:1/email
echo -inf > scores/carol
mv scores/bob scores/rob

mkdir ../db3
mv ttl ../db3/moved
mv user:1 user:2

# A new directory is a hash until its .type says otherwise, before or after it is filled.
mkdir h
printf 007 > h/+1
mkdir l
echo list > l/.type
printf x > l/0
mkdir z
echo 1e300 > z/m
echo ZSET > z/.type
mkdir s
touch s/9876543210 s/-0
echo set > s/.type

mkdir empty
printf '' > blank
printf '\xff\0' > '%2Ea%2Fb%00'
printf e > %
