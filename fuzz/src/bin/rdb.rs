#![no_main]

use hashttl_rdb::convert::{self, Kind, Options, OutputForm};
use hashttl_rdb::format::reader::Reader;
use hashttl_rdb::selection::Selection;
use hashttl_rdb::target::Target;
use hashttl_rdb::{Result, inspect};

const NOW: i64 = 1_800_000_000_000;

fn converted(file: &[u8], target: &str, form: OutputForm) -> Result<Vec<u8>> {
    let drop = vec![Kind::Functions, Kind::Arrays, Kind::StreamIdempotency, Kind::ReleasedEntries];
    let options = Options {
        target: Target::named(target).unwrap(),
        form,
        selection: Selection::default(),
        drop,
        keep_stream_rules: true,
        now: NOW,
    };
    let mut output = Vec::new();
    convert::convert(Reader::new(file, None)?, &mut output, &options)?;
    Ok(output)
}

fn report(file: &[u8]) -> Result<Vec<String>> {
    inspect::report(Reader::new(file, None)?, &Selection::default(), NOW)
}

/// Nothing may panic, and whatever is written from a sound file must be readable again.
fn check(records: &[u8]) {
    for header in ["REDIS0015", "VALKEY080"] {
        // A checksum of 0 is not checked, so that a mutation gets past it.
        let file = [header.as_bytes(), records, b"\xff\0\0\0\0\0\0\0\0"].concat();
        let is_sound = report(&file).is_ok();
        if let Ok(reader) = Reader::new(&file[..], None) {
            let json = inspect::write_json(reader, &mut Vec::new(), &Selection::default(), NOW);
            assert_eq!(json.is_ok(), is_sound);
        }
        for target in ["redis-6.0", "redis-8.10", "valkey-9.1"] {
            drop(converted(&file, target, OutputForm::Commands { replace: false }));
            if let (true, Ok(output)) = (is_sound, converted(&file, target, OutputForm::File)) {
                report(&output).unwrap();
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));
