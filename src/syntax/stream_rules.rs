//! The value of `expiry-streams`: which stream gets the expired fields of which keys.

#[derive(Clone, Default)]
pub struct Rules(Vec<Rule>);

#[derive(Clone, PartialEq, Eq)]
struct Rule {
    prefix: Vec<u8>,
    stream: Vec<u8>,
}

const PLACEHOLDER: &[u8] = b"{}";

/// The part of a key's name that is in braces and decides its slot.
fn tag(name: &[u8]) -> Option<&[u8]> {
    let start = name.iter().position(|&byte| byte == b'{')? + 1;
    let len = name[start..].iter().position(|&byte| byte == b'}')?;
    if len == 0 { None } else { Some(&name[start..start + len]) }
}

/// Whether two keys are certain to have the same slot.
pub fn share_a_slot(first: &[u8], second: &[u8]) -> bool {
    tag(first).unwrap_or(first) == tag(second).unwrap_or(second)
}

impl Rule {
    fn text(&self) -> Vec<u8> {
        [&self.prefix[..], b"=", &self.stream].concat()
    }

    fn stream_for(&self, key: &[u8]) -> Vec<u8> {
        let mut name = Vec::with_capacity(self.stream.len());
        let mut rest = &self.stream[..];
        while let Some(at) = rest.windows(2).position(|pair| pair == PLACEHOLDER) {
            name.extend([&rest[..at], b"{", tag(key).unwrap_or(key), b"}"].concat());
            rest = &rest[at + 2..];
        }
        name.extend(rest);
        name
    }

    /// Whether every key's stream has that key's slot.
    fn keeps_the_slot(&self) -> bool {
        // Either the prefix holds the tag, or any tag may follow it. Two different ones show both.
        [b"{a}", b"{b}"].iter().all(|tag| {
            let key = [&self.prefix[..], *tag].concat();
            share_a_slot(&key, &self.stream_for(&key))
        })
    }
}

impl Rules {
    pub const NONE: Self = Self(Vec::new());

    pub fn parse(text: &[u8]) -> Result<Self, &'static str> {
        const MALFORMED: &str = "it must be rules like prefix=stream, joined by commas, or none";
        let mut rules = Vec::<Rule>::new();
        if text.is_empty() {
            return Ok(Self(rules));
        }
        for rule in text.split(|&byte| byte == b',') {
            let parts: Vec<_> = rule.split(|&byte| byte == b'=').collect();
            let [prefix, stream] = parts[..] else { return Err(MALFORMED) };
            if prefix.is_empty() || stream.is_empty() || rule.contains(&0) {
                return Err(MALFORMED);
            }
            if rules.iter().any(|other| other.prefix == prefix) {
                return Err("a prefix is given twice");
            }
            rules.push(Rule { prefix: prefix.into(), stream: stream.into() });
        }
        Ok(Self(rules))
    }

    pub fn check_for_cluster(&self) -> Result<(), &'static str> {
        if self.0.iter().all(Rule::keeps_the_slot) {
            return Ok(());
        }
        Err(
            "in a cluster a stream must have its hash's slot: put {} in its name, before any other brace",
        )
    }

    pub fn text(&self) -> Vec<u8> {
        self.0.iter().map(Rule::text).collect::<Vec<_>>().join(&b',')
    }

    /// Those that a cluster accepts.
    pub fn for_a_cluster(&self) -> Self {
        Self(self.0.iter().filter(|rule| rule.keeps_the_slot()).cloned().collect())
    }

    /// Those that `other` lacks.
    pub fn without(&self, other: &Self) -> Self {
        Self(self.0.iter().filter(|rule| !other.0.contains(rule)).cloned().collect())
    }

    /// The same rules in any order.
    pub fn is_same(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && self.0.iter().all(|rule| other.0.contains(rule))
    }

    /// Adds the rules of `newer`, each in place of one with the same prefix. It leaves out a rule
    /// whose keys are all under one of `prevailing`.
    pub fn add(&mut self, newer: &Self, prevailing: &Self) {
        for rule in &newer.0 {
            if prevailing.covers(&rule.prefix) {
                continue;
            }
            match self.0.iter_mut().find(|old| old.prefix == rule.prefix) {
                Some(old) => old.stream.clone_from(&rule.stream),
                None => self.0.push(rule.clone()),
            }
        }
    }

    pub fn covers(&self, key: &[u8]) -> bool {
        self.0.iter().any(|rule| key.starts_with(&rule.prefix))
    }

    /// The one rule that applies to the key, if any does.
    pub fn only_for(&self, key: &[u8]) -> Option<Self> {
        Some(Self(vec![self.rule_for(key)?.clone()]))
    }

    pub fn prefixes(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(|rule| &rule.prefix[..])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The longest prefix wins.
    fn rule_for(&self, key: &[u8]) -> Option<&Rule> {
        let fitting = self.0.iter().filter(|rule| key.starts_with(&rule.prefix));
        fitting.max_by_key(|rule| rule.prefix.len())
    }

    pub fn stream_for(&self, key: &[u8]) -> Option<Vec<u8>> {
        Some(self.rule_for(key)?.stream_for(key))
    }

    /// Whether the key's whole name goes into that of its stream, for lack of a tag.
    pub fn gives_own_stream(&self, key: &[u8]) -> bool {
        let Some(rule) = self.rule_for(key) else { return false };
        tag(key).is_none() && rule.stream.windows(2).any(|pair| pair == PLACEHOLDER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_prefix_wins_and_braces_stand_for_the_tag() {
        let text = b"job:=due:{},job:slow=slow,j=short";
        let rules = Rules::parse(text).unwrap();
        assert_eq!(rules.text(), text);
        for (key, stream) in [
            ("job:{7}:mail", Some("due:{7}")),
            ("job:mail", Some("due:{job:mail}")),
            ("job:slow:1", Some("slow")),
            ("jo", Some("short")),
            ("other", None),
        ] {
            assert_eq!(rules.stream_for(key.as_bytes()), stream.map(Vec::from));
        }
        assert!(
            share_a_slot(b"job:mail", b"due:{job:mail}") && !share_a_slot(b"a}b", b"due:{a}b}")
        );
    }

    #[test]
    fn added_rules_replace_older_ones_but_yield_to_those_that_prevail() {
        let parse = |text: &str| Rules::parse(text.as_bytes()).unwrap();
        let configured = parse("job:=due");
        let mut rules = parse("job:=due,a=old");
        rules.add(&parse("job:=other,job:slow=slow,a=new,j=short"), &configured);
        assert_eq!(rules.text(), b"job:=due,a=new,j=short");
        assert_eq!(rules.without(&configured).text(), b"a=new,j=short");
        assert!(rules.is_same(&parse("j=short,a=new,job:=due")) && !rules.is_same(&configured));
    }

    #[test]
    fn bad_rules_are_refused() {
        for text in ["job", "=due", "job=", "a=b,", "a=b=c", "a=b,a=c", "a\0=b"] {
            assert!(Rules::parse(text.as_bytes()).is_err(), "{text}");
        }
        for (text, keeps_the_slot) in [
            ("job:=due:{}", true),
            ("job:{=due:{}", true),
            ("job:{7}=due:{7}", true),
            ("job:=due", false),
            ("job:=due:{a}", false),
            ("job:=due:{a}{}", false),
            ("job:{7}=due:{8}", false),
            ("job:{}=due:{}", false),
        ] {
            let rules = Rules::parse(text.as_bytes()).unwrap();
            assert_eq!(rules.check_for_cluster().is_ok(), keeps_the_slot, "{text}");
        }
    }
}
