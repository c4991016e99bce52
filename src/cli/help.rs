//! The long parts of `--help` and of the manual pages.

const GROUPS: [(&str, &[&str]); 5] = [
    ("Mount and edit", &["mount", "unmount", "save", "status", "revert", "edit", "recover"]),
    ("Look inside, without a mount", &["info", "ls", "get", "grep", "log", "report"]),
    ("Check and compare", &["check", "diff", "history"]),
    ("Write a dump, or a server", &["convert", "export", "backup", "restore"]),
    ("Set up", &["index", "install-helpers", "uninstall-helpers", "completions"]),
];

/// Lists the commands in groups. This needs a custom template, because clap puts all commands under one heading.
pub(crate) fn with_groups(program: clap::Command) -> clap::Command {
    let mut template = String::from("{about}\n\n{usage-heading} {usage}\n");
    for (heading, names) in GROUPS {
        template += &format!("\n{heading}:\n");
        for command in names.iter().filter_map(|name| program.find_subcommand(name)) {
            template += &format!("  {:<18} {}\n", command.get_name(), command.get_about().unwrap_or_default());
        }
    }
    program.help_template(template + "\nOptions:\n{options}{after-help}")
}

pub(crate) const MAIN: &str = "\
Examples:
  rdbfs dump.rdb /mnt/rdb                     mount; then use ls, cat and any editor
  rdbfs unmount /mnt/rdb                      save the edits and unmount
  rdbfs grep ada@example dump.rdb             search without a mount
  rdbfs convert dump.rdb --to redis-7.2 -o old.rdb

A dump may be compressed, a directory of shards, an append-only file (AOF), or a server's URL.
`rdbfs COMMAND --help` has the flags and examples of each command.

Exit codes: 0 done, 1 differences or no match, 2 usage, 3 I/O, 4 not an RDB or too new,
5 damaged, 6 refused to avoid a loss.";

pub(crate) const MOUNT: &str = "\
Options for -o, separated by commas:
  ro                     never write
  newline=auto|raw|text  auto: a one-line value stays without a final newline when it is edited
                         raw: always exact; text: add a newline on reading, drop one on writing
  pad=N                  pad list and array names to N digits, so that they sort
  expired=show|hide      hide: show what a server would load now
  separator=TEXT         where .tree splits names (default :)
  decoder=GLOB=CODEC     the same as --decoder, but never with exec:
  fsync=save|defer       defer: an editor's fsync syncs the journal, and does not save
  journal=on|off         off: edits are only in memory until they are saved
  index=on|off           off: neither read nor write a saved index
  max-overlay=SIZE       memory for edits (default half of the machine's)
  cache=SIZE             memory for decoded values (default 128M)
  uid=N, gid=N           the owner of the files
  allow_other            let in whoever the dump's mode lets in (always on for root)
  output=FILE, backup, force, verify, allow-newer, save=900:1:300:10, no-compression, no-checksum,
  log=FILE, history, before=N|TIME, skip=N[-M], replay, no-replay, salvage
                         the same as the flags, for fstab
  sync, nofail, noexec, context=LABEL and the other filesystem-independent options of mount(8)

Examples:
  rdbfs mount dump.rdb /mnt/rdb
  rdbfs mount -o ro backup.rdb.gz /mnt/rdb
  rdbfs mount --output fixed.rdb dump.rdb /mnt/rdb     leave the original alone
  rdbfs mount --before 48211 appendonlydir/ /mnt/rdb   an AOF as it was; read-only without --output";

pub(crate) const UNMOUNT: &str = "\
Examples:
  rdbfs unmount /mnt/rdb              returns 0 only once the file holds the edits
  rdbfs unmount --discard /mnt/rdb";

pub(crate) const SAVE: &str = "\
Examples:
  rdbfs save /mnt/rdb
  rdbfs save --background /mnt/rdb
  rdbfs save --to /other/disk/dump.rdb /mnt/rdb";

pub(crate) const STATUS: &str = "\
Examples:
  rdbfs status /mnt/rdb
  rdbfs status --json /mnt/rdb | jq .dirty";

pub(crate) const REVERT: &str = "\
Examples:
  rdbfs revert /mnt/rdb/db0/user:1    one key, even after it was removed and saved
  rdbfs revert /mnt/rdb               everything";

pub(crate) const EDIT: &str = "\
A collection is edited as its JSON record. The value keeps its final newline, or its lack of one,
and its compression and base64. After a syntax error the editor opens again.

Examples:
  rdbfs edit /mnt/rdb/db0/celery/0
  rdbfs edit --backup dump.rdb user:1             the whole hash, without a mount
  rdbfs edit dump.rdb user:1 name -o fixed.rdb";

pub(crate) const RECOVER: &str = "\
Examples:
  rdbfs recover dump.rdb                          after a crash; safe to repeat
  rdbfs recover --output fixed.rdb dump.rdb       leave the original alone
  rdbfs recover --dump copy-of-dump.rdb FILE.rescue";

pub(crate) const INDEX: &str = "\
The index stays valid when both files are copied elsewhere, unless the dump has no checksum.
Without one, the first full scan of a dump above 64 MiB leaves an index in $RDBFS_CACHE_DIR,
by default ~/.cache/rdbfs/indexes.

Examples:
  rdbfs index backup.rdb && cp backup.rdb backup.rdb.rdbfs-index /archive/";

pub(crate) const INFO: &str = "\
Examples:
  rdbfs info dump.rdb
  rdbfs info --json dump.rdb.zst";

pub(crate) const LS: &str = "\
Examples:
  rdbfs ls dump.rdb --key 'user:*'
  rdbfs ls -l dump.rdb --type hash --expired";

pub(crate) const GET: &str = "\
Examples:
  rdbfs get dump.rdb greeting
  rdbfs get dump.rdb user:1 name
  rdbfs get dump.rdb db0/user:1/name          a path, as ls and grep print them
  rdbfs get --decode dump.rdb :1:customer:1   a pickle, as JSON
  rdbfs get --dump dump.rdb user:1 | redis-cli -x RESTORE user:1 0";

pub(crate) const GREP: &str = "\
Examples:
  rdbfs grep -F ada@example.com dump.rdb      also inside gzip, base64, pickle and others
  rdbfs grep -il 'password|secret' dump.rdb --db 0";

pub(crate) const CHECK: &str = "\
Examples:
  rdbfs check dump.rdb
  rdbfs check --for valkey-9.0 dump.rdb
  rdbfs check --max-age 26h --against backups/ backups/dump-2026-12-24.rdb";

pub(crate) const HISTORY: &str = "\
Without a key or a selector, it lists the backups. With one, it lists each change.

Examples:
  rdbfs history backups/
  rdbfs history backups/ cart:1042
  rdbfs history --values backups/ user:1 email";

pub(crate) const LOG: &str = "\
A line has the command's number, its time or -, its db and its words. The numbers are what --before
and --skip take, in any command that reads a dump. They start anew when the server rewrites the log.

Examples:
  rdbfs log --destructive appendonlydir/
  rdbfs log --key user:1 appendonlydir/
  rdbfs log --json appendonlydir/ | jq -r 'select(.command[0] == \"SET\") | .command[1]'";

pub(crate) const REPORT: &str = "\
Examples:
  rdbfs report dump.rdb
  rdbfs report --for valkey-9.1 --config valkey.conf dump.rdb
  rdbfs report --format html dump.rdb > report.html
  rdbfs report --format ncdu dump.rdb | ncdu -f -";

pub(crate) const EXPORT: &str = "\
Examples:
  rdbfs export dump.rdb | jq .key
  rdbfs export --format resp --key 'user:*' dump.rdb | redis-cli --pipe
  rdbfs export --format csv dump.rdb > keys.csv";

pub(crate) const DIFF: &str = "\
Lines start with - (only in the first), + (only in the second) or ~ (changed).

Examples:
  rdbfs diff monday.rdb tuesday.rdb.gz
  rdbfs diff --stat monday.rdb tuesday.rdb
  rdbfs diff --ttl-tolerance 5s redis://old redis://new
  rdbfs diff --values --decode --key 'config:*' old.rdb new.rdb";

pub(crate) const CONVERT: &str = "\
Examples:
  rdbfs convert dump.rdb --to valkey-9.0 -o valkey.rdb
  rdbfs convert dump.rdb --drop --key 'cache:*' -o small.rdb
  rdbfs convert a.rdb b.rdb --on-clash last -o merged.rdb
  rdbfs convert dump.rdb --split nodes.conf -o shards/
  rdbfs convert --salvage damaged.rdb -o salvaged.rdb
  rdbfs export dump.rdb | jq -c 'del(.expires)' | rdbfs convert - -o lasting.rdb";

pub(crate) const BACKUP: &str = "\
It takes a true snapshot if that cannot harm the server, and otherwise reads key by key. The backup
appears whole or not at all, and its path is printed.

Examples:
  rdbfs backup redis://localhost backups/
  rdbfs backup --rate 20MB rediss://db.example.com before-upgrade.rdb.zst";

pub(crate) const RESTORE: &str = "\
The whole input is checked before the first write. Each key appears whole or not at all, and it is
safe to run the command again. It exits with 3 if a key has failed, with 6 if the keys do not fit
below the server's maxmemory, and with 130 after Ctrl-C.

Examples:
  rdbfs restore --dry-run dump.rdb redis://localhost --key 'user:*'
  rdbfs restore shards/ redis://10.0.0.5:7000 --rate 20MB
  rdbfs restore --replace --user ops --password-file secret --tls-ca ca.pem dump.rdb rediss://db.example.com";

pub(crate) const HELPERS: &str = "\
The files are /sbin/mount.rdbfs (a copy of this program), the links /sbin/umount.rdbfs and
/sbin/umount.fuse.rdbfs, and the line `rdbfs` in /etc/filesystems.

Examples:
  sudo rdbfs install-helpers && sudo mount dump.rdb /mnt/rdb
  sudo rdbfs uninstall-helpers";

pub(crate) const COMPLETIONS: &str = "\
Examples:
  rdbfs completions bash > ~/.local/share/bash-completion/completions/rdbfs";
