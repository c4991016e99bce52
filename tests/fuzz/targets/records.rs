//! A whole file: walk it, then validate and export each key.
#![no_main]

use rdbfs::rdb::validate::Validator;
use rdbfs::rdb::{Record, Source, Walker};
use rdbfs::text::json_out::JsonWriter;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut walker) = Walker::open(Source::memory(bytes.to_vec())) else { return };
    let (mut validator, mut nowhere) = (Validator::default(), std::io::sink());
    let mut json = JsonWriter::new(&mut nowhere, walker.format.dialect);
    loop {
        match walker.advance() {
            Ok(Record::Key) => {}
            Ok(Record::End { .. }) | Err(_) => return,
            Ok(_) => continue,
        }
        let (head, mut value) = walker.value();
        let is_valid = validator.value(&mut value).is_ok();
        let exported =
            value.data(&mut Vec::new()).and_then(|mut data| json.key(head.db, &head.name, &head.meta, &mut data));
        assert!(exported.is_ok() || !is_valid, "a valid key must export");
    }
});
