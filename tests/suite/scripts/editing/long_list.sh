# shellcheck shell=bash
printf new > l/777
rm l/0 l/19999
printf in > l/9000.5
printf front > l/-1
repeated y 9000 > l/20000
