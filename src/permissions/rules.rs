//! A user's rules as the server prints them, and the rules that would change them. It knows no
//! server.

use std::collections::BTreeSet;

/// Each byte of the server's text is one character here, so that any pattern survives.
pub fn decode(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

pub fn encode(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}

/// A user's own rules, then each selector's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserRules(pub Vec<RuleSet>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleSet {
    /// Flags, passwords and patterns.
    scope: Vec<String>,
    /// The first is `+@all` or `-@all`, so applying them replaces all earlier ones.
    pub commands: Vec<String>,
}

impl UserRules {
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

    /// The rules that turn this user into `wanted`, which differs in commands and selectors only,
    /// and whether they do all of that. Unless the text `is_exact`, none of it is applied anew.
    /// `keeps_rules` is for a server that prints the rules as they were given.
    pub fn changes_to(
        &self,
        wanted: &Self,
        keeps_rules: bool,
        is_exact: impl Fn() -> bool,
    ) -> (Vec<Vec<u8>>, bool) {
        let (Some((own, selectors)), Some((new_own, new_selectors))) =
            (self.0.split_first(), wanted.0.split_first())
        else {
            return (Vec::new(), false);
        };
        let is_exact = || self.0.iter().all(RuleSet::is_plain) && is_exact();
        let own_changes = match new_own.commands.strip_prefix(&own.commands[..]) {
            Some(added) => Some(added.to_vec()),
            None if keeps_rules => is_exact().then(|| new_own.commands.clone()),
            None => Some(own.corrections_to(new_own)),
        };
        let as_rules = |selectors: &[RuleSet]| selectors.iter().map(RuleSet::as_selector).collect();
        let selector_changes = match new_selectors.strip_prefix(selectors) {
            Some(added) => Some(as_rules(added)),
            None => is_exact()
                .then(|| [vec!["clearselectors".into()], as_rules(new_selectors)].concat()),
        };
        let is_whole = own_changes.is_some() && selector_changes.is_some();
        let changes = own_changes.iter().chain(&selector_changes).flatten();
        (changes.map(|rule| encode(rule)).collect(), is_whole)
    }

    /// For each rule like `+select|0`: the command, and its first word as it reads here, followed by
    /// all else that it may be. The server prints a word with spaces in it without quotes.
    pub fn readings(&self) -> Vec<(&str, Vec<String>)> {
        let mut words = Vec::new();
        for (nth, rules) in self.0.iter().enumerate() {
            let mut printed = [&rules.scope[..], &rules.commands].concat();
            if nth > 0 {
                printed.first_mut().into_iter().for_each(|first| first.insert(0, '('));
                printed.last_mut().into_iter().for_each(|last| last.push(')'));
            }
            let own = rules.scope.iter().chain(&rules.commands);
            words.extend(own.zip(printed));
        }
        let mut readings = Vec::new();
        for (at, (rule, printed)) in words.iter().enumerate() {
            let Some((command, first)) = first_word(rule) else { continue };
            let mut text = printed.split_once('|').unwrap_or_default().1.to_string();
            let mut choices = vec![first.to_string()];
            for (_, next) in &words[at + 1..] {
                text = format!("{text} {next}");
                choices.extend(
                    [text.clone()].into_iter().chain(text.strip_suffix(')').map(String::from)),
                );
            }
            readings.push((command, choices));
        }
        readings
    }
}

/// The command and the word of a rule like `+select|0`. A subcommand is no such word.
fn first_word(rule: &str) -> Option<(&str, &str)> {
    const CONTAINERS: &str = "acl client cluster command commandlog config function latency memory \
        module object pubsub script slowlog xgroup xinfo";
    let (command, word) = rule.strip_prefix('+')?.split_once('|')?;
    CONTAINERS.split(' ').all(|container| container != command).then_some((command, word))
}

/// Whether these arguments of ACL SETUSER may give a rule like `+select|0` a quote or a space.
pub fn may_be_unprintable<'a>(rules: impl Iterator<Item = &'a [u8]>) -> bool {
    let is_odd = |rule: &str| {
        rule.trim_start_matches(['(', '"', '\'']).starts_with(['+', '\\'])
            && rule.contains(['|', '\\'])
            && rule.contains(|letter: char| letter.is_ascii_whitespace() || "\"'".contains(letter))
    };
    for rule in rules.map(decode) {
        // The server splits a selector at any white space.
        let words = if rule.starts_with('(') {
            rule.split(char::is_whitespace).collect()
        } else {
            vec![&rule[..]]
        };
        if words.into_iter().any(is_odd) {
            return true;
        }
    }
    false
}

/// A word as a config line takes it, and so a selector.
fn quoted(word: &str) -> String {
    if word.contains(['"', '\'']) {
        format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""))
    } else {
        word.into()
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
        let words: Vec<_> =
            self.scope.iter().chain(&self.commands).map(|word| quoted(word)).collect();
        format!("({})", words.join(" "))
    }

    /// For a server that keeps a set of commands: each command whose rules differ is put back to
    /// what the first rule makes it, and gets its new ones. It must be in no category.
    fn corrections_to(&self, wanted: &Self) -> Vec<String> {
        let about = |rules: &Self, name: &str| -> Vec<String> {
            rules.commands.iter().filter(|rule| subject(rule) == name).cloned().collect()
        };
        let sign =
            if self.commands.first().is_some_and(|first| first == "+@all") { '+' } else { '-' };
        let names: BTreeSet<_> =
            self.commands.iter().chain(&wanted.commands).map(|rule| subject(rule)).collect();
        let changed = names.into_iter().filter(|name| about(self, name) != about(wanted, name));
        changed
            .flat_map(|name| [vec![format!("{sign}{name}")], about(wanted, name)].concat())
            .collect()
    }

    /// The place of the last rule that names the command, its container or a category of it.
    fn decisive(&self, command: &str, categories: &[&str]) -> Option<usize> {
        let container = command.split('|').next().unwrap_or_default();
        self.commands.iter().rposition(|rule| {
            let Some(named) = rule.strip_prefix(['+', '-']) else { return false };
            match named.strip_prefix('@') {
                Some(category) => category == "all" || categories.contains(&category),
                None => {
                    named.eq_ignore_ascii_case(command) || named.eq_ignore_ascii_case(container)
                }
            }
        })
    }

    pub fn allow(&self, command: &str, categories: &[&str]) -> bool {
        self.decisive(command, categories).is_some_and(|at| self.commands[at].starts_with('+'))
    }

    /// The first words with which rules like `+hget|key` allow a command.
    pub fn first_words(&self, command: &str, categories: &[&str]) -> Vec<String> {
        let later = &self.commands[self.decisive(command, categories).map_or(0, |at| at + 1)..];
        let words = later.iter().filter_map(|rule| first_word(rule));
        words
            .filter(|(name, _)| name.eq_ignore_ascii_case(command))
            .map(|(_, word)| word.into())
            .collect()
    }

    pub fn key_patterns(&self) -> impl Iterator<Item = &str> {
        self.scope.iter().map(String::as_str).filter(|rule| rule.starts_with(['~', '%']))
    }

    pub fn is_unrestricted(&self) -> bool {
        self.commands == ["+@all"] && self.key_patterns().any(|pattern| pattern == "~*")
    }

    /// Makes the rules allow `twin` wholly, or else with just these first words. A twin that is
    /// allowed by a category or by `+@all` stays so.
    pub fn grant(&mut self, (twin, categories): (&str, &[&str]), wholly: bool, words: &[String]) {
        let is_about_twin = |rule: &String| subject(rule).eq_ignore_ascii_case(twin);
        if wholly {
            if !self.allow(twin, categories) {
                self.commands.retain(|rule| !is_about_twin(rule));
            }
            if !self.allow(twin, categories) {
                self.commands.push(format!("+{twin}"));
            }
            return;
        }
        let (wanted, in_force): (Vec<_>, _) = (
            words.iter().map(|word| format!("+{twin}|{word}")).collect(),
            self.first_words(twin, categories),
        );
        let stays = |rule: &String| {
            wanted.contains(rule)
                && first_word(rule).is_some_and(|(_, word)| in_force.contains(&word.into()))
        };
        self.commands.retain(|rule| !is_about_twin(rule) || rule.starts_with('-') || stays(rule));
        for rule in wanted {
            if !self.allow(twin, categories) && !self.commands.contains(&rule) {
                self.commands.push(rule);
            }
        }
    }

    /// Makes the rules allow `twin` wherever they allow `native`, and drops a grant of `twin` that
    /// goes beyond that. Each name comes with its categories.
    pub fn follow(&mut self, (native, categories): (&str, &[&str]), twin: (&str, &[&str])) {
        self.grant(twin, self.allow(native, categories), &self.first_words(native, categories));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(text: &[u8], twin_categories: &[&str]) -> Option<Vec<u8>> {
        changes_on(true, text, twin_categories)
    }

    fn changes_on(keeps_rules: bool, text: &[u8], twin_categories: &[&str]) -> Option<Vec<u8>> {
        let user = UserRules::parse(text);
        let mut wanted = user.clone();
        for rules in &mut wanted.0 {
            rules.follow(("hget", &["read", "hash"]), ("t.hget", twin_categories));
        }
        let (rules, is_whole) = user.changes_to(&wanted, keeps_rules, || true);
        is_whole.then(|| rules.join(&b' '))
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
    fn a_set_of_commands_is_corrected_without_its_other_rules() {
        for (rules, expected) in [
            (&b"on -@all +select|a b +t.hget"[..], &b"-t.hget"[..]),
            (b"on +@all -t.hget -get", b"+t.hget"),
            (b"on -@all +t.hget|a +hget|b", b"-t.hget +t.hget|b"),
        ] {
            assert_eq!(changes_on(false, rules, &[]).as_deref(), Some(expected));
        }
    }

    #[test]
    fn a_first_word_that_a_category_has_cancelled_is_granted_anew() {
        let rules = b"on -@all +t.hget|k -@hash +hget|k";
        assert_eq!(changes(rules, &["hash"]), Some(b"-@all -@hash +hget|k +t.hget|k".into()));
    }

    #[test]
    fn a_selectors_quotes_are_escaped() {
        let selector = RuleSet::parse(r#"~o'b ~"\x" ~\y -@all"#).as_selector();
        assert_eq!(selector, r#"("~o'b" "~\"\\x\"" ~\y -@all)"#);
    }

    #[test]
    fn a_first_word_may_run_on_into_the_rest_of_the_text() {
        let user = UserRules::parse(b"on -@all +config|get +select|0 (~a +echo|b)");
        let select = ["0", "0 (~a", "0 (~a +echo|b)", "0 (~a +echo|b"].map(String::from);
        assert_eq!(user.readings(), [("select", select.into()), ("echo", vec!["b".into()])]);
        for (rule, is_odd) in [
            ("+publish|it's", true),
            ("+select|0 +get", true),
            (r#"(~* "+select|0 +flushall")"#, true),
            ("(~*\t\"+publish|it's\")", true),
            (r#"("\x2bselect\x7c0\x20+get")"#, true),
            (r#"("~o'brien|" +select|0 +hget)"#, false),
            (">pass|'word", false),
        ] {
            assert_eq!(may_be_unprintable([rule.as_bytes()].into_iter()), is_odd, "{rule}");
        }
    }

    #[test]
    fn a_subcommand_follows_its_container() {
        let allows = |rules| RuleSet::parse(rules).allow("config|set", &["admin"]);
        assert!(allows("+@all") && allows("-@all +config") && allows("+@all -@admin +config|set"));
        assert!(!allows("+@all -config") && !allows("+@all -@admin +config|get"));
    }
}
