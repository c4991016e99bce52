//! Names, scores and times.

use proptest::collection::vec;
use proptest::prelude::*;
use rdbfs::commands::csv::csv_name;
use rdbfs::rdb::{Kind, quoted};
use rdbfs::text::glob::Glob;
use rdbfs::text::names::{self, Ident};
use rdbfs::text::{scalar, time};

#[test]
fn names_are_spelled_as_the_contract_says() {
    let cases: [(&[u8], &str); 11] = [
        (b"a/b", "a%2Fb"),
        (b"a%2Fb", "a%252Fb"),
        (b".", "%2E"),
        (b"..", "%2E."),
        (b"a b.c", "a b.c"),
        (b"", "%"),
        (b"a\0b\n\x7f", "a%00b%0A%7F"),
        (b"#a#~", "%23a#%7E"),
        (b"~a", "~a"),
        ("café".as_bytes(), "café"),
        (b"\xff\xfe", "%FF%FE"),
    ];
    for (bytes, name) in cases {
        assert_eq!(names::file_name(bytes), name);
    }
    for other_spelling in ["%41", "a%2fb", "100%", "%%", ".a", "a~", "%C3%A9"] {
        assert_eq!(names::parse(other_spelling.as_bytes()), None, "{other_spelling}");
    }
    // The first half of the SHA-256 of 256 times `k`, from sha256sum.
    assert_eq!(names::file_name(&[b'k'; 256]), format!("{}%~ce16fe78208a4e93f7158e62393680e0", "k".repeat(221)));
    assert_eq!(names::file_name(&[b'k'; 255]).len(), 255);
}

#[test]
fn a_position_has_one_spelling() {
    let fits = |name: &str, pad| names::parse_element(Kind::List, name.as_bytes(), pad).is_some();
    assert!(["0", "3.5", "-1", "-0.25", "18446744073709551615"].iter().all(|name| fits(name, 0)));
    assert!(
        !["03", "3.50", "3.", "-0", "+1", "1e3", ".5", "x", "1.+5", "1.0000000000000000001"]
            .iter()
            .any(|name| fits(name, 0))
    );
    assert!(fits("003.5", 3) && fits("-001", 3) && fits("1234", 3) && !fits("3", 3));
}

#[test]
fn typed_times_mean_one_thing_or_are_refused() {
    let parse = |text: &str| time::parse(text.as_bytes(), 1000).map_err(|error| error.to_string());
    for text in [
        "2030-01-01T00:00:00Z",
        "\u{feff} 2030-01-01 00:00:00.000z\r\n",
        "2030-01-01T01:00:00+01:00",
        "2029-12-31 19:00:00 -0500",
        "2030-01-01 00:00 UTC",
        "@1893456000000",
    ] {
        assert_eq!(parse(text), Ok(Some(1_893_456_000_000)), "{text}");
    }
    assert_eq!(
        ["+90s", "+2H", "+7d", "Never\n"].map(parse),
        [Some(91_000), Some(7_201_000), Some(604_801_000), None].map(Ok)
    );
    for (text, cause) in [
        ("2030-01-01 00:00:00", "time zone"),
        ("2030-01-01", "time zone"),
        ("1893456000", "seconds or milliseconds"),
        ("01/02/2030", "such as"),
        ("+1y", "one of"),
    ] {
        assert!(parse(text).unwrap_err().contains(cause), "{text}");
    }
    assert_eq!(
        [253_402_300_799_999, 1_600_000_000_000_000].map(time::format),
        ["9999-12-31T23:59:59.999Z", "@1600000000000000"]
    );
}

#[test]
fn scores_are_shortest_and_never_nan() {
    for (typed, shown) in [
        (" 1.50\r\n", "1.5"),
        ("+INF", "inf"),
        ("-Infinity", "-inf"),
        ("1E300", "1e300"),
        ("99", "99"),
        ("\u{feff}.5", "0.5"),
    ] {
        assert_eq!(scalar::score_text(scalar::parse_score(typed.as_bytes()).unwrap(), &mut ryu::Buffer::new()), shown);
    }
    assert!(["nan", "", "1,5", "1e999", "1 2"].iter().all(|typed| scalar::parse_score(typed.as_bytes()).is_err()));
}

#[test]
fn globs_are_those_of_keys() {
    let matches = |pattern: &str, name: &[u8]| Glob::new(pattern.as_bytes()).matches(name);
    assert!(
        matches("a*", b"a/\n\xff")
            && matches("h?llo", b"h\xffllo")
            && matches("[^a][b-d]\\*", b"xc*")
            && matches("{a,b}.", b"{a,b}.")
    );
    assert!(!matches("a", b"a\n") && !matches("[^a]", b"a") && !matches("a.", b"ab"));
}

#[test]
fn names_stay_text_in_logs_and_spreadsheets() {
    assert_eq!(quoted(b"a\n\x1b[2J\xff\xc2\x9b"), r#""a\n\u{1b}[2J\xff\u{9b}""#);
    assert_eq!(
        [&b"=1+1"[..], b"-2", b"@x", b"+y", b" =z", b"\t=z", b"a;=b", b"a=b"].map(csv_name),
        ["%3D1+1", "%2D2", "%40x", "%2By", "%20=z", "%09=z", "a;%3Db", "a=b"]
    );
}

proptest! {
    #![proptest_config(crate::format::seeded())]

    #[test]
    fn every_key_has_a_name(bytes in prop_oneof![vec(any::<u8>(), 0..400), "[.#~%/é😀a]{0,300}".prop_map(String::into_bytes)]) {
        let name = names::file_name(&bytes);
        prop_assert!(name.len() <= 255 && !name.contains(['/', '\0']) && !names::is_scratch(name.as_bytes()));
        prop_assert_eq!(names::parse(name.as_bytes()), Some(Ident::of_bytes(&bytes)));
    }

    #[test]
    fn times_and_scores_read_back(ms in any::<i64>(), shift in 0..40, score in any::<f64>()) {
        prop_assert_eq!(time::parse(time::format(ms >> shift).as_bytes(), 0).unwrap(), Some(ms >> shift));
        let text = scalar::score_text(score, &mut ryu::Buffer::new()).to_owned();
        prop_assert_eq!(scalar::parse_score(text.as_bytes()).unwrap().to_bits(), score.to_bits());
        prop_assert!((0..text.len()).all(|end| scalar::may_become_score(&text.as_bytes()[..end])));
    }
}

#[test]
fn patterns_match_what_keys_gives() {
    let alphabet = b"ab_-z]^[\\*?\xe9";
    let mut dice = crate::support::Dice(11);
    let mut word = |longest: usize| (0..dice.below(longest + 1)).map(|_| dice.pick(alphabet)).collect::<Vec<u8>>();
    let names: std::collections::BTreeSet<Vec<u8>> = (0..600).map(|_| word(3)).collect();
    let mut server = crate::support::Release::debian().start();
    for name in &names {
        server.call(&[b"SET", name, b"v"]);
    }
    let listed = ["[a-z_-]*", "[a-]", "[z-a]", "[ab", "**", "[]", "[^]"].map(|pattern| pattern.as_bytes().to_vec());
    for pattern in listed.into_iter().chain((0..4000).map(|_| word(7))) {
        let mut expected: Vec<Vec<u8>> =
            server.call(&[b"KEYS", &pattern]).list().iter().map(|key| key.bytes()).collect();
        expected.sort();
        let glob = Glob::new(&pattern);
        let actual: Vec<Vec<u8>> = names.iter().filter(|name| glob.matches(name)).cloned().collect();
        assert_eq!(actual, expected, "{}", pattern.escape_ascii());
    }
}
