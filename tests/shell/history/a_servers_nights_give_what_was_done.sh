# shellcheck shell=bash
# A real server takes random writes and saves each night. The history must be exactly the changes from one save to the next.
mkdir backups
written 'SET unrelated 1' last.rdb
/usr/bin/python3 - << 'END'
import random
dice, data, expected, versions = random.Random(22), {}, [], {}
for night in range(12):
    before, commands = {key: dict(value) for key, value in data.items()}, []
    for _ in range(dice.randint(0, 25)):
        db, name, field, value = dice.randrange(2), f"k{dice.randrange(8)}", f"f{dice.randrange(2)}", str(dice.randrange(2))
        key, roll = f"db{db}/{name}", dice.random()
        commands.append(f"SELECT {db}")
        if roll < 0.25:
            commands.append(f"DEL {name}")
            data.pop(key, None)
        elif name < "k4":
            commands.append(f"SET {name} {value}")
            data[key] = {"": value}
        else:
            commands.append(f"HSET {name} {field} {value}")
            data.setdefault(key, {})[field] = value
    open(f"commands-{night:02}", "w").write("\n".join(commands + ["SAVE"]))
    for key in before.keys() | data.keys():
        if before.get(key) != data.get(key):
            expected.append(f"{night:02} {'added' if key not in before else 'changed' if key in data else 'removed'} {key}")
        if key in data:
            versions.setdefault((key, str(sorted(data[key].items()))), f"{key}/{night:02}")
open("expected", "w").write("".join(line + "\n" for line in sorted(expected)))
open("versions", "w").write("".join(line + "\n" for line in sorted(versions.values())))
END
for commands in commands-*; do
  served last.rdb "$(cat "$commands")" last.rdb > /dev/null
  cp last.rdb "backups/${commands#commands-}.rdb"
done
export LC_ALL=C
changes() { rdbfs history backups "$@" | awk '{ print $2, $3, $4 }'; }
changes --key 'k*' --no-index | sort | diff expected -
for number in $(seq 0 7); do changes "k$number"; done | sort | diff expected -

rdbfs mount --history backups m
cut -d/ -f1,2 versions | uniq | (cd m/.history && xargs -I{} find {} -type l) | sort | diff versions -
