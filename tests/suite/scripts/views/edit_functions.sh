# shellcheck shell=bash
# usage: LIBRARY   The code of the library "three", with printf's escapes.
cd ../.rdbfs/functions
is "$(names .)" 'one two'
sed -i s/1/7/ one
rm two
printf %b "$1" > three
refused 'Invalid argument' 'sed -i s/end/ned/ one'
refused 'Invalid argument' 'cp one misnamed'
is "$(names .)" 'one three'
exits 6 'does not compile' rdbfs save
