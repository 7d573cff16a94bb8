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

/// How a server keeps a user's command rules.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// It prints the rules as they were given, so only applying them all anew takes one out.
    AsGiven,
    /// It keeps a set of commands, and derives the text from that.
    CommandSet,
}

/// Arguments for ACL SETUSER.
pub struct Changes {
    pub rules: Vec<Vec<u8>>,
    /// False if a part of the wanted change is left out, because it is not safe.
    pub is_complete: bool,
}

impl UserRules {
    pub fn parse(text: &[u8]) -> Self {
        let mut rule_sets = Vec::new();
        for (nth, rules) in decode(text).split(" (").enumerate() {
            let is_selector = nth > 0;
            let rules = if is_selector { rules.strip_suffix(')').unwrap_or(rules) } else { rules };
            rule_sets.push(RuleSet::parse(rules));
        }
        Self(rule_sets)
    }

    pub fn allows(&self, command: &str, categories: &[&str]) -> bool {
        self.0.iter().any(|rules| rules.allow(command, categories))
    }

    /// The rules about commands, those of the selectors included.
    pub fn command_rules(&self) -> impl Iterator<Item = &str> {
        self.0.iter().flat_map(|rules| &rules.commands).map(String::as_str)
    }

    /// The rules that turn this user into `wanted`, which differs in commands and selectors only.
    /// Rules that the user already has are applied anew only if the text `is_exact`.
    pub fn changes_to(
        &self,
        wanted: &Self,
        storage: Storage,
        is_exact: impl Fn() -> bool,
    ) -> Changes {
        let ([own, selectors @ ..], [new_own, new_selectors @ ..]) = (&self.0[..], &wanted.0[..])
        else {
            return Changes { rules: Vec::new(), is_complete: false };
        };
        let is_plain = self.0.iter().all(RuleSet::is_plain);
        let mut rules = Vec::new();
        let mut is_complete = true;

        if let Some(added) = new_own.commands.strip_prefix(&own.commands[..]) {
            rules.extend_from_slice(added);
        } else if storage == Storage::CommandSet {
            rules.extend(own.corrections_to(new_own));
        } else if is_plain && is_exact() {
            rules.extend_from_slice(&new_own.commands);
        } else {
            is_complete = false;
        }

        // A selector cannot be edited, so a change to one replaces them all.
        if let Some(added) = new_selectors.strip_prefix(selectors) {
            rules.extend(added.iter().map(RuleSet::as_selector));
        } else if is_plain && is_exact() {
            rules.push("clearselectors".into());
            rules.extend(new_selectors.iter().map(RuleSet::as_selector));
        } else {
            is_complete = false;
        }
        Changes { rules: rules.iter().map(|rule| encode(rule)).collect(), is_complete }
    }

    /// For each rule like `+select|0`, the command and all that its first argument may be. The first
    /// reading is the obvious one. The others run on into the words that follow, since the server prints
    /// an argument with spaces in it without quotes.
    pub fn readings(&self) -> Vec<(&str, Vec<String>)> {
        let words = self.printed_words();
        let mut all = Vec::new();
        for (at, (rule, printed)) in words.iter().enumerate() {
            let Some((command, obvious)) = first_word(rule) else { continue };
            let mut readings = vec![obvious.to_string()];
            let mut text = printed.split_once('|').unwrap_or_default().1.to_string();
            for (_, next) in &words[at + 1..] {
                text = format!("{text} {next}");
                readings.push(text.clone());
                // The bracket may be the end of a selector, and not a part of the argument.
                if let Some(without_bracket) = text.strip_suffix(')') {
                    readings.push(without_bracket.into());
                }
            }
            all.push((command, readings));
        }
        all
    }

    /// Each rule, and how it is printed: the first and last of a selector carry its brackets.
    fn printed_words(&self) -> Vec<(&str, String)> {
        let mut words = Vec::new();
        for (nth, rules) in self.0.iter().enumerate() {
            let first = words.len();
            for rule in rules.scope.iter().chain(&rules.commands) {
                words.push((rule.as_str(), rule.clone()));
            }
            if nth > 0 && words.len() > first {
                let last = words.len() - 1;
                words[first].1.insert(0, '(');
                words[last].1.push(')');
            }
        }
        words
    }
}

/// The command and the word of a rule like `+select|0`. A subcommand is no such word.
fn first_word(rule: &str) -> Option<(&str, &str)> {
    const CONTAINERS: &str = "acl client cluster command commandlog config function latency memory \
        module object pubsub script slowlog xgroup xinfo";
    let (command, word) = rule.strip_prefix('+')?.split_once('|')?;
    if CONTAINERS.split(' ').any(|container| container == command) {
        return None;
    }
    Some((command, word))
}

/// Whether these arguments of ACL SETUSER may give a rule like `+select|0` a quote or a space.
pub fn may_be_unprintable<'a>(rules: impl Iterator<Item = &'a [u8]>) -> bool {
    let mut is_selector_open = false;
    for rule in rules.map(decode) {
        // The server joins the arguments of a selector, and then splits it at any white space.
        let is_in_selector = is_selector_open || rule.starts_with('(');
        is_selector_open = is_in_selector && !rule.ends_with(')');
        let words = if is_in_selector {
            rule.split(char::is_whitespace).collect()
        } else {
            vec![&rule[..]]
        };
        if words.into_iter().any(may_have_odd_first_word) {
            return true;
        }
    }
    false
}

/// In a selector a backslash can stand for any character, the plus and the bar among them.
fn may_have_odd_first_word(rule: &str) -> bool {
    let may_be_grant = rule.trim_start_matches(['(', '"', '\'']).starts_with(['+', '\\']);
    let may_have_first_word = rule.contains(['|', '\\']);
    let has_space_or_quote =
        rule.contains(|letter: char| letter.is_ascii_whitespace() || "\"'".contains(letter));
    may_be_grant && may_have_first_word && has_space_or_quote
}

/// Quotes a word for a selector, which the server splits as it does a line of the config file.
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
    /// what the first rule makes it, and gets its new ones. Such a command must be in no category.
    fn corrections_to(&self, wanted: &Self) -> Vec<String> {
        let allows_all = self.commands.first().is_some_and(|first| first == "+@all");
        let sign = if allows_all { '+' } else { '-' };
        let names: BTreeSet<_> =
            self.commands.iter().chain(&wanted.commands).map(|rule| subject(rule)).collect();
        let mut corrections = Vec::new();
        for name in names {
            if self.rules_about(name) != wanted.rules_about(name) {
                corrections.push(format!("{sign}{name}"));
                corrections.extend(wanted.rules_about(name));
            }
        }
        corrections
    }

    fn rules_about(&self, command: &str) -> Vec<String> {
        self.commands.iter().filter(|rule| subject(rule) == command).cloned().collect()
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
        // A rule about the whole command cancels those before it.
        let start = self.decisive(command, categories).map_or(0, |at| at + 1);
        let mut words = Vec::new();
        for (name, word) in self.commands[start..].iter().filter_map(|rule| first_word(rule)) {
            if name.eq_ignore_ascii_case(command) {
                words.push(word.into());
            }
        }
        words
    }

    pub fn key_patterns(&self) -> impl Iterator<Item = &str> {
        self.scope.iter().map(String::as_str).filter(|rule| rule.starts_with(['~', '%']))
    }

    pub fn is_unrestricted(&self) -> bool {
        self.commands == ["+@all"]
            && self.key_patterns().any(|pattern| pattern == "~*")
            && self.databases().is_none()
    }

    /// The numbers of the databases that the rules allow, joined by commas. `None` if they allow all.
    pub fn databases(&self) -> Option<&str> {
        if self.scope.iter().any(|rule| rule == "resetdbs") {
            return Some("");
        }
        self.scope.iter().find_map(|rule| rule.strip_prefix("db="))
    }

    pub fn reads_all_keys(&self) -> bool {
        self.key_patterns().any(|pattern| pattern == "~*" || pattern == "%R~*")
    }

    /// Makes the rules allow `twin`, which comes with its categories.
    pub fn grant_wholly(&mut self, (twin, categories): (&str, &[&str])) {
        if self.allow(twin, categories) {
            return;
        }
        // Taking out a denial may be enough, and then leaves no rule that names the twin.
        self.commands.retain(|rule| !subject(rule).eq_ignore_ascii_case(twin));
        if !self.allow(twin, categories) {
            self.commands.push(format!("+{twin}"));
        }
    }

    /// Makes the rules allow `twin` with just these first arguments. A twin that is allowed by a
    /// category or by `+@all` stays so.
    pub fn grant_only_for(&mut self, (twin, categories): (&str, &[&str]), words: &[String]) {
        let wanted: Vec<_> = words.iter().map(|word| format!("+{twin}|{word}")).collect();
        let in_force = self.first_words(twin, categories);
        self.commands.retain(|rule| {
            if !subject(rule).eq_ignore_ascii_case(twin) || rule.starts_with('-') {
                return true;
            }
            // A grant that a later rule has cancelled goes too, and is added again at the end.
            let Some((_, word)) = first_word(rule) else { return false };
            wanted.contains(rule) && in_force.iter().any(|own| own == word)
        });
        for rule in wanted {
            if !self.allow(twin, categories) && !self.commands.contains(&rule) {
                self.commands.push(rule);
            }
        }
    }

    /// Makes the rules allow `twin` wherever they allow `native`, and drops a grant of `twin` that
    /// goes beyond that. Each name comes with its categories.
    pub fn follow(&mut self, (native, categories): (&str, &[&str]), twin: (&str, &[&str])) {
        if self.allow(native, categories) {
            self.grant_wholly(twin);
        } else {
            self.grant_only_for(twin, &self.first_words(native, categories));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(text: &[u8], twin_categories: &[&str]) -> Option<Vec<u8>> {
        changes_on(Storage::AsGiven, text, twin_categories)
    }

    fn changes_on(storage: Storage, text: &[u8], twin_categories: &[&str]) -> Option<Vec<u8>> {
        let user = UserRules::parse(text);
        let mut wanted = user.clone();
        for rules in &mut wanted.0 {
            rules.follow(("hget", &["read", "hash"]), ("t.hget", twin_categories));
        }
        let Changes { rules, is_complete } = user.changes_to(&wanted, storage, || true);
        is_complete.then(|| rules.join(&b' '))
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
            assert_eq!(changes_on(Storage::CommandSet, rules, &[]).as_deref(), Some(expected));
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
