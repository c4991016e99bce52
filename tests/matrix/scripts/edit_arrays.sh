# shellcheck shell=bash
holds .text/a '0=x\n1=1\n2=2.5\n1000000=far\n'
printf y > a/0
rm a/1
printf top > a/18446744073709551614
refused 'Invalid argument' 'echo > a/-1'
printf odd > long/7
rm long/0
mkdir new
echo array > new/.type
printf v > new/5
