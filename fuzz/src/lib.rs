//! The parts of the module that know no server, and what the fuzzer does with them.
#![allow(dead_code, unused_imports, reason = "the module uses the rest")]

#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/hash/mod.rs"]
mod hash;
#[path = "../../src/syntax/mod.rs"]
mod syntax;

use hash::{Hash, codec};
use syntax::{TimeForm, field_ttl, glob::Glob, hsetex, key_ttl::KeyExpire, listing, propagated};

/// Gives the same words to every parser. Whatever one accepts must be consistent.
pub fn arguments(data: &[u8]) {
    const NOW: i64 = 1_800_000_000_000;
    let words: Vec<_> = data.split(|&byte| byte == b' ').collect();
    let mut errors = Vec::new();
    for form in [TimeForm::Seconds, TimeForm::Millis, TimeForm::UnixSeconds, TimeForm::UnixMillis] {
        errors.push(
            field_ttl::expire(&words, form, NOW)
                .map(|request| assert!(!request.fields.is_empty() && request.deadline.is_set())),
        );
        errors.push(
            KeyExpire::parse(&words, form, NOW).map(|request| _ = request.applies_to(Some(NOW))),
        );
    }
    errors.push(hsetex::parse(&words, NOW).map(|request| {
        let pairs = match request {
            hsetex::Hsetex::Fields(request) => request.pairs,
            hsetex::Hsetex::Dragonfly(request) => request.pairs,
        };
        assert!(!pairs.is_empty() && pairs.len() % 2 == 0);
    }));
    errors.push(field_ttl::hgetex(&words, NOW).map(|(_, fields)| assert!(!fields.is_empty())));
    errors.push(listing::hrandfield(&words).map(drop));
    errors.push(listing::cursor(words[0]).map(drop));
    errors.push(listing::hscan_options(&words).map(|options| assert!(options.count > 0)));
    errors.push(
        propagated::triple_deadlines(&words)
            .map(|deadlines| assert_eq!(deadlines.len() * 3, words.len())),
    );
    if let Ok(rules) = syntax::stream_rules::Rules::parse(words[0]) {
        assert_eq!(rules.text(), words[0]);
        rules.stream_for(words[words.len() - 1]).inspect(|stream| assert!(!stream.is_empty()));
    }
    errors.push(Glob::new(words[0]).matches(words[words.len() - 1]).map(drop));
    errors.push(
        syntax::integer(words[0]).map(|value| assert_eq!(value.to_string().as_bytes(), words[0])),
    );
    for error in errors.into_iter().filter_map(Result::err) {
        assert!(!error.line("command").iter().any(|byte| b"\0\r\n".contains(byte)));
    }
}

/// Two bytes of count, then chunks. Whatever loads must save and load again unchanged, and expire.
pub fn stored_value(data: &[u8]) {
    let Some((count, chunks)) = data.split_first_chunk() else { return };
    let mut chunks = chunks.split(|&byte| byte == 0xfe);
    let Ok(mut hash) = codec::decode(u16::from_le_bytes(*count).into(), || chunks.next()) else {
        return;
    };
    let mut saved = Vec::new();
    codec::encode(&hash, |chunk| saved.push(chunk.to_vec()));
    let mut saved = saved.iter();
    let again = codec::decode(hash.len() as u64, || saved.next()).unwrap();
    hash.for_each(|entry| {
        assert_eq!(again.deadline(entry.field), Some(entry.deadline));
        assert_eq!(again.value(entry.field, hash::TIMELESS), Some(entry.value));
    });
    let now = 1 << 45;
    let live = hash.live(now).len();
    while hash.earliest().is_due(now) {
        hash.remove_due(now, |_| ());
    }
    assert_eq!(Hash::len(&hash), live);
    assert!(hash.is_sound());
}
