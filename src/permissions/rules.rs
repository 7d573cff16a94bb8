//! A user's rules as the server prints them, and the rules that would change them. It knows no
//! server.

/// Each byte of the server's text is one character here, so that any pattern survives.
pub fn decode(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

pub fn encode(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}

/// A user's own rules, then each selector's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User(pub Vec<RuleSet>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleSet {
    /// Flags, passwords and patterns.
    scope: Vec<String>,
    /// The first is `+@all` or `-@all`, so applying them replaces all earlier ones.
    pub commands: Vec<String>,
}

impl User {
    pub fn parse(text: &[u8]) -> Self {
        let text = decode(text);
        let rule_sets = text.split(" (").enumerate().map(|(nth, rules)| {
            RuleSet::parse(if nth > 0 { rules.strip_suffix(')').unwrap_or(rules) } else { rules })
        });
        Self(rule_sets.collect())
    }

    pub fn allows(&self, command: &str, categories: &[&str]) -> bool {
        self.0.iter().any(|rules| rules.allow(command, categories))
    }

    /// The rules that turn this user into `wanted`, which differs in commands and selectors only.
    /// `None` if that takes applying a text that may not mean what it meant.
    pub fn changes_to(&self, wanted: &Self) -> Option<Vec<Vec<u8>>> {
        let ((own, selectors), (new_own, new_selectors)) =
            (self.0.split_first()?, wanted.0.split_first()?);
        let mut changes = match new_own.commands.strip_prefix(&own.commands[..]) {
            Some(added) => added.to_vec(),
            None => own.is_plain().then(|| new_own.commands.clone())?,
        };
        let added = match new_selectors.strip_prefix(selectors) {
            Some(added) => added,
            None => {
                changes.push("clearselectors".into());
                self.0.iter().all(RuleSet::is_plain).then_some(new_selectors)?
            }
        };
        changes.extend(added.iter().map(RuleSet::as_selector));
        Some(changes.iter().map(|rule| encode(rule)).collect())
    }
}

/// The command that a rule names, without a first word after `|`.
pub fn subject(rule: &str) -> &str {
    rule.get(1..).unwrap_or_default().split('|').next().unwrap_or_default()
}

impl RuleSet {
    pub fn parse(text: &str) -> Self {
        let mut scope: Vec<_> =
            text.split(' ').filter(|word| !word.is_empty()).map(String::from).collect();
        let start = scope.iter().position(|word| word.starts_with(['+', '-']));
        let commands = scope.split_off(start.unwrap_or(scope.len()));
        Self { scope, commands }
    }

    /// A rule such as `+select|a b` is printed without quotes, and cannot be read back.
    fn is_plain(&self) -> bool {
        self.commands.first().is_some_and(|first| subject(first) == "@all")
            && self.commands.iter().all(|rule| rule.starts_with(['+', '-']))
    }

    pub fn as_selector(&self) -> String {
        format!("({})", [&self.scope[..], &self.commands].concat().join(" "))
    }

    /// The last rule that names the command, its container or a category of it decides.
    pub fn allow(&self, command: &str, categories: &[&str]) -> bool {
        let decisive = self.commands.iter().rev().find(|rule| {
            let Some(named) = rule.strip_prefix(['+', '-']) else { return false };
            match named.strip_prefix('@') {
                Some(category) => category == "all" || categories.contains(&category),
                None => [Some(command), command.split('|').next()]
                    .iter()
                    .any(|name| name.is_some_and(|name| named.eq_ignore_ascii_case(name))),
            }
        });
        decisive.is_some_and(|rule| rule.starts_with('+'))
    }

    /// The first words with which rules like `+hget|key` allow a command.
    pub fn first_words<'a>(&'a self, command: &'a str) -> impl Iterator<Item = &'a str> {
        let naming =
            self.commands.iter().filter(move |rule| subject(rule).eq_ignore_ascii_case(command));
        naming.filter_map(|rule| Some(rule.strip_prefix('+')?.split_once('|')?.1))
    }

    pub fn key_patterns(&self) -> impl Iterator<Item = &str> {
        self.scope.iter().map(String::as_str).filter(|rule| rule.starts_with(['~', '%']))
    }

    pub fn is_unrestricted(&self) -> bool {
        self.commands == ["+@all"] && self.key_patterns().any(|pattern| pattern == "~*")
    }

    /// Makes the rules allow `twin` wherever they allow `native`, and drops a grant of `twin` that
    /// goes beyond that. Each name comes with its categories.
    pub fn follow(&mut self, native: (&str, &[&str]), (twin, categories): (&str, &[&str])) {
        let is_about_twin = |rule: &String| subject(rule).eq_ignore_ascii_case(twin);
        let wanted: Vec<_> = if !self.allow(native.0, native.1) {
            let wanted: Vec<_> =
                self.first_words(native.0).map(|word| format!("+{twin}|{word}")).collect();
            let is_grant = |rule: &String| is_about_twin(rule) && rule.starts_with('+');
            self.commands.retain(|rule| !is_grant(rule) || wanted.contains(rule));
            wanted
        } else if self.allow(twin, categories) {
            return;
        } else {
            self.commands.retain(|rule| !is_about_twin(rule));
            vec![format!("+{twin}")]
        };
        for rule in wanted {
            if !self.allow(twin, categories) && !self.commands.contains(&rule) {
                self.commands.push(rule);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(text: &[u8], twin_categories: &[&str]) -> Option<Vec<u8>> {
        let user = User::parse(text);
        let mut wanted = user.clone();
        for rules in &mut wanted.0 {
            rules.follow(("hget", &["read", "hash"]), ("t.hget", twin_categories));
        }
        user.changes_to(&wanted).map(|rules| rules.join(&b' '))
    }

    #[test]
    fn a_twin_follows_its_native_command() {
        for (rules, expected) in [
            (&b"on ~* +@all"[..], &b""[..]),
            (b"on ~* +@all -hget", b""),
            (b"on ~* -@all +get", b""),
            (b"on ~* -@all +hget +t.hget", b""),
            (b"on ~* -@all +@read", b"+t.hget"),
            (b"on ~* -@all +@read -@hash", b""),
            (b"on ~* -@all +hget|a +hget|b +t.hget|a", b"+t.hget|b"),
            (b"on ~* -@all +get +t.hget", b"-@all +get"),
            (b"on ~* +@all -t.hget", b"+@all"),
            (
                b"on -@all (~a) -@all +get) (%R~\xff( &* -@all +hget)",
                b"clearselectors (~a) -@all +get) (%R~\xff( &* -@all +hget +t.hget)",
            ),
        ] {
            assert_eq!(changes(rules, &[]).as_deref(), Some(expected), "{}", rules.escape_ascii());
        }
        assert_eq!(changes(b"on ~* -@all +@read", &["read"]), Some(vec![]));
        assert_eq!(changes(b"on ~* +@all -@read +hget", &["read"]), Some(b"+t.hget".into()));
    }

    #[test]
    fn rules_that_cannot_be_read_back_are_only_added_to() {
        assert_eq!(changes(b"on -@all +select|a b +hget", &[]), Some(b"+t.hget".into()));
        assert_eq!(changes(b"on -@all +select|a b +t.hget", &[]), None);
    }

    #[test]
    fn a_subcommand_follows_its_container() {
        let allows = |rules| RuleSet::parse(rules).allow("config|set", &["admin"]);
        assert!(allows("+@all") && allows("-@all +config") && allows("+@all -@admin +config|set"));
        assert!(!allows("+@all -config") && !allows("+@all -@admin +config|get"));
    }
}
