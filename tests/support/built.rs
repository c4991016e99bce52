//! Dumps built byte by byte, apart from the encoder that is under test.

use super::Sandbox;

pub fn string(text: &[u8]) -> Vec<u8> {
    assert!(text.len() < 64);
    [&[text.len() as u8], text].concat()
}

pub fn aux(name: &str, value: &str) -> Vec<u8> {
    [vec![0xfa], string(name.as_bytes()), string(value.as_bytes())].concat()
}

pub fn sandbox(header: &str, records: &[&[u8]]) -> Sandbox {
    let (sandbox, checksum) = (Sandbox::new(), if header >= "REDIS0005" { &[0; 8][..] } else { &[] });
    std::fs::write(sandbox.path("dump.rdb"), [header.as_bytes(), &records.concat(), b"\xff", checksum].concat())
        .unwrap();
    sandbox
}

/// A string that holds a listpack of short strings. One of a single digit becomes an integer.
pub fn listpack(items: &[&[u8]]) -> Vec<u8> {
    let entry = |item: &&[u8]| match item {
        [digit @ b'0'..=b'9'] => vec![digit - b'0', 1],
        _ => [&[0x80 | item.len() as u8], *item, &[item.len() as u8 + 1]].concat(),
    };
    let body: Vec<u8> = items.iter().flat_map(entry).collect();
    string(&[&(body.len() as u32 + 7).to_le_bytes()[..], &(items.len() as u16).to_le_bytes(), &body, b"\xff"].concat())
}
