# shellcheck shell=bash
mkdir tmp
export TMPDIR=$PWD/tmp
cat > editor << 'END'
#!/bin/sh
[ -z "$TYPED" ] || printf %s "$TYPED" > "$1"
touch started
exec sleep 20
END
chmod +x editor

# signalled SIGNAL CONDITION COMMAND...: the command dies of the signal, which it gets once the condition holds.
signalled() {
  rm -f started
  # A shell starts its background jobs with SIGINT ignored.
  env --default-signal=INT "${@:3}" 2> said &
  eventually "$2"
  kill "-$1" $!
  exiting $((128 + $(kill -l "$1"))) wait $!
}

rdbfs mount --output out.rdb dump.rdb m
for signal in INT HUP TERM; do
  for value in 'dump.rdb greeting' m/db0/greeting; do
    read -ra words <<< "$value"
    TYPED='' EDITOR=./editor signalled $signal '[[ -e started ]]' rdbfs edit "${words[@]}"
    is "$(names tmp)" ''

    TYPED=Hi EDITOR=./editor signalled $signal '[[ -e started ]]' rdbfs edit "${words[@]}"
    holds "$(sed -n 's/.*your text is in //p' said)" Hi
    rm -r tmp/*
  done
done

# vim has a swap file whether or not anything was typed, and keeps it only in the first case.
vim='vim -u NONE -i NONE -N -es -c "set updatecount=200 swapfile"'
pause='-c "call writefile([], \"started\")" -c "sleep 20"'
EDITOR="$vim $pause" signalled TERM '[[ -e started ]]' rdbfs edit dump.rdb greeting
is "$(names tmp)" ''
EDITOR="$vim -c s/Hello/Bye/ $pause" signalled TERM '[[ -e started ]]' rdbfs edit dump.rdb greeting
grep -aq Bye "$(sed -n 's/.*your editor has left //p' said)"

holds m/db0/greeting 'Hello, world'
as_sample dump.rdb

# Half of a new dump is no better.
printf '{"key":"bulk","type":"string","value":"%s"}' "$(head -c 30M /dev/urandom | base64 -w0)" > bulk.jsonl
mkdir out
signalled TERM '[[ -n $(names out) ]]' rdbfs convert bulk.jsonl -o out/new.rdb.gz
is "$(names out)" ''
