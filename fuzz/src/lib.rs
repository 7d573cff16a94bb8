//! What the fuzzer does with the parts of the module that know no server.

use hashttl_core::acl_rules;
use hashttl_core::error::Result;
use hashttl_core::stored_value::{self, Input, Output};
use hashttl_core::syntax::stream_rules::Rules;
use hashttl_core::syntax::{self, TimeForm, field_ttl, glob::Glob, hsetex, key_ttl::KeyExpire};
use hashttl_core::syntax::{listing, propagated};
use std::collections::VecDeque;

/// What a parser has accepted. A refusal must make an error line that is fit to send.
fn accepted<T>(result: Result<T>) -> Option<T> {
    if let Err(error) = &result {
        assert!(!error.line("command").iter().any(|byte| b"\0\r\n".contains(byte)));
    }
    result.ok()
}

/// Gives the same words to every command's parser. Whatever one accepts must be consistent.
pub fn arguments(data: &[u8]) {
    const NOW: i64 = 1_800_000_000_000;
    let words: Vec<_> = data.split(|&byte| byte == b' ').collect();
    for form in [TimeForm::Seconds, TimeForm::Millis, TimeForm::UnixSeconds, TimeForm::UnixMillis] {
        if let Some(request) = accepted(field_ttl::expire(&words, form, NOW)) {
            assert!(!request.fields.is_empty() && request.deadline.is_set());
        }
        if let Some(request) = accepted(KeyExpire::parse(&words, form, NOW)) {
            request.applies_to(Some(NOW));
        }
    }
    if let Some(request) = accepted(hsetex::parse(&words, NOW)) {
        let pairs = match request {
            hsetex::Hsetex::Fields(request) => request.pairs,
            hsetex::Hsetex::Dragonfly(request) => request.pairs,
        };
        assert!(!pairs.is_empty() && pairs.len() % 2 == 0);
    }
    if let Some((_, fields)) = accepted(field_ttl::hgetex(&words, NOW)) {
        assert!(!fields.is_empty());
    }
    if let Some(options) = accepted(listing::hscan_options(&words)) {
        assert!(options.count > 0);
    }
    if let Some(deadlines) = accepted(propagated::triple_deadlines(&words)) {
        assert_eq!(deadlines.len() * 3, words.len());
    }
    if let Some(value) = accepted(syntax::integer(words[0])) {
        assert_eq!(value.to_string().as_bytes(), words[0]);
    }
    if let Some(sort) = syntax::sort::Sort::parse(&words) {
        assert!(sort.stores.iter().all(|at| *at < words.len()));
        let window = sort.window(words.len());
        assert!(window.start <= window.end && window.end <= words.len());
    }
    accepted(listing::hrandfield(&words));
    accepted(listing::next_options(&words));
    accepted(listing::cursor(words[0]));
    accepted(Glob::new(words[0]).matches(words[words.len() - 1]));
}

/// Gives the same text to the parsers of the stream rules, the ACL rules and the server's files.
pub fn rules(data: &[u8]) {
    let mut parts = data.splitn(2, |&byte| byte == b' ');
    let text = parts.next().unwrap_or_default();
    let key = parts.next().unwrap_or_default();
    if let Ok(rules) = Rules::parse(text) {
        assert_eq!(rules.text(), text);
        assert!(rules.for_a_cluster().check_for_cluster().is_ok());
        let stream = rules.stream_for(key);
        assert_eq!(stream.is_some(), rules.covers(key));
        assert_eq!(stream.is_some(), rules.iter().any(|rule| key.starts_with(rule.prefix())));
        assert!(stream.is_none_or(|name| !name.is_empty()));
    }

    let user = acl_rules::UserRules::parse(data);
    let mut wanted = user.clone();
    for rules in &mut wanted.0 {
        rules.follow(("hget", &["read"]), ("hashttl.hget", &[]));
        assert!(rules.allow("hashttl.hget", &[]) || !rules.allow("hget", &["read"]));
    }
    for storage in [acl_rules::Storage::AsGiven, acl_rules::Storage::CommandSet] {
        user.changes_to(&wanted, storage, || true);
    }
    assert!(user.readings().iter().all(|(_, readings)| !readings.is_empty()));

    syntax::config_line::words(data);
    if let Some(found) = syntax::aof::transactions(data) {
        assert!(found.open_at.is_none_or(|start| start < data.len() as u64));
    }
}

/// The numbers and strings of a stored value. A number is a string of two bytes.
#[derive(Default)]
struct Items(VecDeque<Vec<u8>>);

impl Input for Items {
    type Bytes = Vec<u8>;

    fn load_count(&mut self) -> u64 {
        let bytes = self.0.pop_front().unwrap_or_default();
        u16::from_le_bytes(bytes.try_into().unwrap_or_default()).into()
    }

    fn load_bytes(&mut self) -> Option<Vec<u8>> {
        self.0.pop_front()
    }
}

impl Output for Items {
    fn save_count(&mut self, count: u64) {
        self.save_bytes(&(count as u16).to_le_bytes());
    }

    fn save_bytes(&mut self, bytes: &[u8]) {
        self.0.push_back(bytes.into());
    }
}

/// The byte 0xfe separates the items. Whatever loads must save and load again unchanged, and expire.
pub fn stored_value(data: &[u8]) {
    let mut items = Items(data.split(|&byte| byte == 0xfe).map(Vec::from).collect());
    let Ok((mut hash, rule)) = stored_value::read(&mut items) else { return };
    let mut saved = Items::default();
    stored_value::write(&mut saved, &hash, rule.as_ref());
    let (again, rule_again) = stored_value::read(&mut saved).unwrap();
    assert_eq!(
        rule_again.map(|stored| (stored.kind, stored.rule.map(|rule| rule.text()))),
        rule.map(|stored| (stored.kind, stored.rule.map(|rule| rule.text())))
    );
    hash.for_each(|entry| assert_eq!(again.get(entry.field), Some(entry)));

    let now = 1 << 45;
    let live = hash.live(now).len();
    while hash.earliest().is_due(now) {
        hash.remove_due(now, |_| ());
    }
    assert_eq!(hash.len(), live);
    assert!(hash.is_sound());
}
