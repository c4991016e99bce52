//! Cut and changed dumps: no panic, no hang, and no listing that is silently short.

use std::io::sink;

use rdbfs::commands::convert::salvage;
use rdbfs::commands::{check, export};
use rdbfs::dataset::select::Selector;

use crate::support::offline::{Offline, input_of};
use crate::support::{Dice, Sandbox, dumps_in, project};

fn corpus() -> impl Iterator<Item = (String, Vec<u8>)> {
    let dumps =
        dumps_in(&project("tests/corpus")).into_iter().filter(|path| !path.to_string_lossy().contains("count-65535"));
    dumps.map(|path| (path.display().to_string(), std::fs::read(path).unwrap()))
}

/// More rounds make a longer run: `RDBFS_TEST_ROUNDS=2000`.
fn rounds() -> usize {
    std::env::var("RDBFS_TEST_ROUNDS").map_or(25, |rounds| rounds.parse().unwrap())
}

fn problems(bytes: &[u8]) -> u64 {
    check::run(&input_of(bytes.to_vec()), &Selector::default(), None).map_or(1, |verdict| verdict.problems)
}

#[test]
fn a_cut_dump_never_lists_as_if_it_were_whole() {
    let mut dice = Dice(1);
    for (name, whole) in corpus() {
        let all = Offline::open(whole.clone()).unwrap().everything().unwrap();
        for cut in (0..rounds()).map(|_| dice.below(whole.len())).chain([whole.len() - 1, whole.len() - 9]) {
            match Offline::open(whole[..cut].to_vec())
                .map(|mut tree| (tree.everything(), tree.stat("db0/absent").err()))
            {
                // Only what follows the checksum can be cut unnoticed.
                Ok((Ok(listed), _)) => {
                    assert!(listed == all && (name.ends_with(".aof") || name.contains("stdout")), "{name} at {cut}")
                }
                Ok((Err(errno), missed)) => {
                    assert_eq!((errno, missed), (libc::EIO, Some(libc::EIO)), "{name} at {cut}")
                }
                Err(_) => assert!(cut < 9, "{name} at {cut}"),
            }
        }
    }
}

fn changed(whole: &[u8], dice: &mut Dice) -> Vec<u8> {
    let mut bytes = whole.to_vec();
    let body = bytes.len() - 8;
    bytes[body..].fill(0);
    for _ in 0..1 + dice.below(3) {
        let any = dice.below(256) as u8;
        bytes[9 + dice.below(body - 9)] = dice.pick(&[any, any, 0, 0x7f, 0x80, 0x81, 0xc3, 0xff]);
    }
    bytes
}

#[test]
fn changed_bytes_give_data_or_an_error() {
    let (mut dice, mut sound, mut damaged) = (Dice(2), 0, 0);
    for (name, whole) in corpus() {
        for round in 0..rounds() {
            let bytes = changed(&whole, &mut dice);
            let (input, listed) = (input_of(bytes.clone()), Offline::open(bytes.clone()).unwrap().everything());
            let exported = export::run(
                &rdbfs::dataset::Dataset::of_dump(input.clone()),
                &Selector::default(),
                export::ExportTarget::Jsonl,
                &mut sink(),
            );
            if problems(&bytes) == 0 {
                assert!(listed.is_ok() && exported.is_ok(), "{name}, round {round}: check passes what cannot be read");
                sound += 1;
            } else {
                assert!(listed.err().is_none_or(|errno| errno == libc::EIO), "{name}, round {round}");
                (round < 5).then(|| salvage::find(&input, input.format().unwrap()).unwrap());
                damaged += 1;
            }
        }
    }
    assert!(sound > 0 && damaged > 0);
}

#[test]
fn the_real_binary_survives_damage_under_a_memory_cap() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(3));
    let whole = std::fs::read(project("tests/corpus/redis-8.8-all.rdb")).unwrap();
    (0..20).for_each(|round| {
        std::fs::write(sandbox.path(&format!("bad-{round}.rdb")), changed(&whole, &mut dice)).unwrap()
    });
    sandbox.script("damage/read_each_bad_dump", &[]);
}
