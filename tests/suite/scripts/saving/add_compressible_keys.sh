# shellcheck shell=bash
repeated a 1000 > long
printf 12345 > number
