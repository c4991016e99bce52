//! The table of the first releases that know each command and option, against what real servers document and accept.

use std::collections::BTreeSet;

use rdbfs::aof::releases::lacks;
use rdbfs::rdb::release::Release as KnownRelease;
use rdbfs::rdb::server::Server as Target;

use crate::RELEASES;
use crate::grammar::{Generator, Oddity, Syntax, create_templates};
use crate::support::server::{Reply, Server};
use crate::support::{Dice, Release};

const CASES_PER_ARGUMENT: usize = 3;

fn known(name: &str) -> &'static KnownRelease {
    name.parse::<Target>().unwrap().release
}

/// This also covers the releases that have no server here, such as Redis 5.0 and 8.2.
#[test]
fn each_command_starts_in_the_release_that_its_docs_name() {
    for name in ["redis-8.8", "valkey-9.1"] {
        for syntax in Syntax::of_writes(&mut Release::named(name).start()) {
            let words: Vec<&[u8]> = syntax.name.split(' ').map(str::as_bytes).collect();
            for release in KnownRelease::of_product(known(name).product) {
                assert_eq!(lacks(release, &words).is_some(), release.line < syntax.since, "{release}: {}", syntax.name);
            }
        }
    }
}

/// Each command that its own server accepts is sent to every other server. Those must refuse it exactly if `lacks` says so.
/// With options in undocumented orders and combinations, servers may refuse more than the table knows.
#[test]
fn a_server_refuses_the_forms_that_it_lacks() {
    let releases: Vec<Release> = RELEASES.into_iter().map(Release::named).chain([Release::debian()]).collect();
    let mut servers: Vec<Server> = releases.iter().map(Release::start).collect();
    let (mut dice, mut faults, mut number, mut judged, mut refused) = (Dice(1), BTreeSet::new(), 0, 0, 0);
    for source in ["redis-8.8", "valkey-9.1"].map(|name| RELEASES.iter().position(|known| *known == name).unwrap()) {
        for syntax in Syntax::of_writes(&mut servers[source]).iter().filter(|syntax| syntax.can_be_sent()) {
            let payloads = servers.iter_mut().map(create_templates).collect::<Vec<_>>();
            for _ in 0..syntax.size() * CASES_PER_ARGUMENT {
                let oddity = dice.pick(&[Oddity::None, Oddity::None, Oddity::None, Oddity::Options]);
                let payloads = &payloads[dice.below(payloads.len())];
                number += 1;
                let case = Generator::case(&mut dice, syntax, payloads, oddity, number);
                // Only some servers have arrays, and none parses the unit if the source of this search is missing.
                let is_comparable =
                    syntax.name.starts_with("ar") || !(case.uses_template("array0") || case.uses_template("array1"));
                let skips_unit = syntax.name == "georadiusbymember" && case.uses_template("missing");
                if !is_comparable || skips_unit || matches!(case.send(&mut servers[source]), Reply::Error(_)) {
                    continue;
                }
                for (at, (release, server)) in releases.iter().zip(&mut servers).enumerate() {
                    let reply = if at == source { Reply::Nil } else { case.send(server) };
                    let lacked = lacks(known(&release.name), &case.slices());
                    let is_right = match &reply {
                        Reply::Error(_) => lacked.is_some() || oddity != Oddity::None,
                        _ => lacked.is_none(),
                    };
                    (judged, refused) = (judged + 1, refused + usize::from(lacked.is_some()));
                    if !is_right {
                        faults.insert(format!("{}: {case}: {reply:.60?}, but it lacks {lacked:?}", release.name));
                    }
                }
            }
        }
    }
    println!("{judged} commands judged, of which {refused} are lacked");
    assert!(faults.is_empty(), "{}", faults.into_iter().collect::<Vec<_>>().join("\n"));
}
