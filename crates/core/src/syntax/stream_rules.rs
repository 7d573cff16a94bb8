//! The value of `expiry-streams`: which stream gets the expired fields of which keys.

/// They are sorted by prefix, so that no lookup takes time in proportion to their number.
#[derive(Clone, Default)]
pub struct Rules(Vec<Rule>);

#[derive(Clone)]
pub struct Rule {
    prefix: Vec<u8>,
    stream: Vec<u8>,
    /// The rules are shown in the order in which they were given.
    place: usize,
}

const PLACEHOLDER: &[u8] = b"{}";

/// The part of a key's name that is in braces and decides its slot.
pub fn tag(name: &[u8]) -> Option<&[u8]> {
    let start = name.iter().position(|&byte| byte == b'{')? + 1;
    let len = name[start..].iter().position(|&byte| byte == b'}')?;
    if len == 0 { None } else { Some(&name[start..start + len]) }
}

/// Whether two keys are certain to have the same slot.
pub fn share_a_slot(first: &[u8], second: &[u8]) -> bool {
    tag(first).unwrap_or(first) == tag(second).unwrap_or(second)
}

impl Rule {
    /// The text must be exactly one rule.
    pub fn parse(text: &[u8]) -> Result<Self, &'static str> {
        const MALFORMED: &str = "it must be rules like prefix=stream, joined by commas, or none";
        let mut parts = text.split(|&byte| byte == b'=');
        let (Some(prefix), Some(stream), None) = (parts.next(), parts.next(), parts.next()) else {
            return Err(MALFORMED);
        };
        if prefix.is_empty() || stream.is_empty() || text.contains(&0) || text.contains(&b',') {
            return Err(MALFORMED);
        }
        Ok(Self { prefix: prefix.into(), stream: stream.into(), place: 0 })
    }

    /// As [`Self::parse`], but an empty text stands for no rule.
    pub fn parse_optional(text: &[u8]) -> Result<Option<Self>, &'static str> {
        if text.is_empty() { Ok(None) } else { Self::parse(text).map(Some) }
    }

    pub fn prefix(&self) -> &[u8] {
        &self.prefix
    }

    /// Whether some key begins with both prefixes.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.prefix.starts_with(&other.prefix) || other.prefix.starts_with(&self.prefix)
    }

    pub fn text(&self) -> Vec<u8> {
        [&self.prefix[..], b"=", &self.stream].concat()
    }

    /// `None` if the stream's name depends on the key.
    pub fn only_stream(&self) -> Option<&[u8]> {
        let has_placeholder = self.stream.windows(2).any(|pair| pair == PLACEHOLDER);
        if has_placeholder { None } else { Some(&self.stream) }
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
        let mut rules = Vec::new();
        if text.is_empty() {
            return Ok(Self(rules));
        }
        for (place, rule) in text.split(|&byte| byte == b',').enumerate() {
            rules.push(Rule { place, ..Rule::parse(rule)? });
        }
        rules.sort_by(|left, right| left.prefix.cmp(&right.prefix));
        if rules.windows(2).any(|pair| pair[0].prefix == pair[1].prefix) {
            return Err("a prefix is given twice");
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
        let mut rules: Vec<_> = self.0.iter().collect();
        rules.sort_by_key(|rule| rule.place);
        rules.into_iter().map(Rule::text).collect::<Vec<_>>().join(&b',')
    }

    /// Those that `is_wanted` accepts.
    pub fn filter(&self, is_wanted: impl Fn(&Rule) -> bool) -> Self {
        let mut wanted = Vec::new();
        for rule in &self.0 {
            if is_wanted(rule) {
                wanted.push(rule.clone());
            }
        }
        Self(wanted)
    }

    /// Those that a cluster accepts.
    pub fn for_a_cluster(&self) -> Self {
        self.filter(Rule::keeps_the_slot)
    }

    /// Those that `other` lacks.
    pub fn without(&self, other: &Self) -> Self {
        self.filter(|rule| !other.contains(rule))
    }

    /// The same rules in any order.
    pub fn is_same(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && self.0.iter().all(|rule| other.contains(rule))
    }

    /// Where the rule with this prefix is, or else where it would be.
    fn search(&self, prefix: &[u8]) -> Result<usize, usize> {
        self.0.binary_search_by(|rule| rule.prefix[..].cmp(prefix))
    }

    pub fn contains(&self, rule: &Rule) -> bool {
        self.search(&rule.prefix).is_ok_and(|at| self.0[at].stream == rule.stream)
    }

    /// Adds a rule, in place of one with the same prefix.
    pub fn add(&mut self, rule: &Rule) {
        match self.search(&rule.prefix) {
            Ok(at) => self.0[at].stream.clone_from(&rule.stream),
            Err(at) => {
                let place = self.0.iter().map(|rule| rule.place + 1).max().unwrap_or(0);
                self.0.insert(at, Rule { place, ..rule.clone() });
            }
        }
    }

    pub fn remove(&mut self, prefix: &[u8]) {
        if let Ok(at) = self.search(prefix) {
            self.0.remove(at);
        }
    }

    pub fn covers(&self, key: &[u8]) -> bool {
        self.rule_for(key).is_some()
    }

    /// In the order of their prefixes.
    pub fn iter(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The rule that applies to the key, if any does. The longest prefix wins.
    pub fn rule_for(&self, key: &[u8]) -> Option<&Rule> {
        let mut start = key;
        loop {
            let before = match self.search(start) {
                Ok(at) => return Some(&self.0[at]),
                Err(at) => &self.0[at.checked_sub(1)?],
            };
            if start.starts_with(&before.prefix) {
                return Some(before);
            }
            // A longer prefix than what these two share would have been sorted between them.
            let pairs = start.iter().zip(&before.prefix);
            start = &start[..pairs.take_while(|(left, right)| left == right).count()];
        }
    }

    pub fn stream_for(&self, key: &[u8]) -> Option<Vec<u8>> {
        Some(self.rule_for(key)?.stream_for(key))
    }

    /// Whether the key's whole name goes into that of its stream, for lack of a tag.
    pub fn gives_own_stream(&self, key: &[u8]) -> bool {
        let Some(rule) = self.rule_for(key) else { return false };
        tag(key).is_none() && rule.only_stream().is_none()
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
    fn the_search_finds_what_a_look_at_every_rule_finds() {
        let mut rng = fastrand::Rng::with_seed(27);
        let mut random_name = || {
            let len = rng.usize(1..6);
            Vec::from_iter((0..len).map(|_| rng.u8(b'a'..=b'c')))
        };
        let mut rules = Rules::NONE;
        for _ in 0..60 {
            rules.add(&Rule::parse(&[&random_name()[..], b"=due"].concat()).unwrap());
            for _ in 0..100 {
                let key = random_name();
                let fitting = rules.iter().map(Rule::prefix).filter(|own| key.starts_with(own));
                let longest = fitting.max_by_key(|prefix| prefix.len());
                assert_eq!(rules.rule_for(&key).map(Rule::prefix), longest);
            }
        }
    }

    #[test]
    fn an_added_rule_replaces_the_one_with_its_prefix_or_comes_last() {
        let parse = |text: &str| Rules::parse(text.as_bytes()).unwrap();
        let mut rules = parse("job:=due,a=old");
        for rule in parse("a=new,j=short").iter() {
            rules.add(rule);
        }
        assert_eq!(rules.text(), b"job:=due,a=new,j=short");
        assert_eq!(rules.without(&parse("job:=due")).text(), b"a=new,j=short");
        assert!(rules.is_same(&parse("j=short,a=new,job:=due")));
        assert!(!rules.is_same(&parse("j=short,a=old,job:=due")));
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
