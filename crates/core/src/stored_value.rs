//! The stored form of a TTL hash, with the rule that it is under. It knows no server.
//! docs/formats.md describes it; it must stay readable for good.

use crate::hash::{Hash, codec};
use crate::syntax::stream_rules::Rule;

/// This stands in place of the field count, which is never 0, if a kind and a rule come first.
const WITH_RULE: u64 = 0;

/// What a server that lacks the stored rule is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Only an RDB has this kind. A client's RESTORE of it is refused, so none is ever in an AOF.
    ToAdopt = 1,
    /// The kind of a DUMP, and of a hash that awaits a rule.
    ToAwait = 2,
}

#[derive(Clone)]
pub struct StoredRule {
    pub kind: Kind,
    /// `None` for a hash that already awaited a rule.
    pub rule: Option<Rule>,
}

/// A sequence of numbers and strings.
pub trait Input {
    type Bytes: AsRef<[u8]>;

    /// 0 if the read fails.
    fn load_count(&mut self) -> u64;
    fn load_bytes(&mut self) -> Option<Self::Bytes>;
}

pub trait Output {
    fn save_count(&mut self, count: u64);
    fn save_bytes(&mut self, bytes: &[u8]);
}

pub fn write(output: &mut impl Output, hash: &Hash, rule: Option<&StoredRule>) {
    write_head(output, hash.len() as u64, rule);
    codec::encode(hash, |chunk| output.save_bytes(chunk));
}

/// Writes what comes before the chunks of `count` fields.
pub fn write_head(output: &mut impl Output, count: u64, rule: Option<&StoredRule>) {
    if let Some(StoredRule { kind, rule }) = rule {
        output.save_count(WITH_RULE);
        output.save_count(*kind as u64);
        output.save_bytes(&rule.as_ref().map(Rule::text).unwrap_or_default());
    }
    output.save_count(count);
}

/// The input may be anything.
pub fn read(input: &mut impl Input) -> Result<(Hash, Option<StoredRule>), &'static str> {
    let (count, stored_rule) = read_head(input)?;
    let hash = codec::decode(count, || input.load_bytes())?;
    Ok((hash, stored_rule))
}

/// Reads what comes before the chunks: the number of fields, and the rule.
pub fn read_head(input: &mut impl Input) -> Result<(u64, Option<StoredRule>), &'static str> {
    let mut count = input.load_count();
    let mut stored_rule = None;
    if count == WITH_RULE {
        let kind = match input.load_count() {
            1 => Kind::ToAdopt,
            2 => Kind::ToAwait,
            // Version 0.3 says the same of every value that has a rule.
            _ => return Err("its field count is impossible"),
        };
        let text = input.load_bytes().ok_or("it ends before its rule")?;
        let rule = Rule::parse_optional(text.as_ref()).map_err(|_| "its rule is malformed")?;
        stored_rule = Some(StoredRule { kind, rule });
        count = input.load_count();
    }
    Ok((count, stored_rule))
}
