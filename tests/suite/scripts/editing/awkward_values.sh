# shellcheck shell=bash
is "$(stat -c %s items/? | xargs)" '200 4096 16400'
is "$(xargs < .text/n)" '-1 -129 -4096 -40000 -9000000 -3000000000'
is "$(cat z/? | xargs)" 'inf -inf 0.1234567890123 1e300'
holds .expires/far '@1600000000000000\n'
is "$(cat a%2Fb a%252Fb %2E %2E. 'a b.c' % a%00)" 1234567
is "$(cat kk* | fold -w1 | sort | xargs)" '8 9'

# An edit has the whole key encoded anew.
printf x > items/9
printf x > n/9
touch ints/x
printf x > h/x
echo 1 > z/x
printf w > far
rm gone
for key in kk* %2E.; do
  printf 0 >> "$key"
done
