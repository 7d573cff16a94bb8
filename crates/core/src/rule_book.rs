//! All that a server knows about its stream rules. It knows no server itself.
//!
//! | Rules | Are those that | Change by |
//! |---|---|---|
//! | configured | the operator has set here | the setting |
//! | in force | decide where a field goes: the configured ones, and the *adopted* ones | the setting, a load, the primary |
//! | travelled | the data has brought here, or that went from here with a hash | a load, the primary, a new hash |
//!
//! A rule that comes with the data is adopted unless a configured one covers its keys. The copies may
//! have adopted any rule that has travelled, and no other. So only those need to be taken back.

use crate::syntax::stream_rules::{Rule, Rules};

pub struct RuleBook {
    configured: Rules,
    in_force: Rules,
    travelled: Rules,
    /// The rules that were taken away while they had timers, since the last CONFIG RESETSTAT.
    pub gone_with_timers: Rules,
    before_load: Option<BeforeLoad>,
    /// The rules that were in force at the last [`Self::take_change`].
    followed: Rules,
    /// Whether [`Self::take_change`] has something to tell.
    has_changed: bool,
    /// Whether the setting is the word `none`. At a start that drops the rules in the server's files.
    says_none: bool,
    is_starting: bool,
    is_cluster: bool,
}

/// These come back with the old data if a load fails.
struct BeforeLoad {
    in_force: Rules,
    travelled: Rules,
}

/// What the end of a load has done to the rules.
pub struct Loaded {
    pub adopted: Rules,
    /// Adopted rules that the new data does not have.
    pub dropped: Rules,
    /// Rules of the data that `expiry-streams none` keeps out.
    pub refused: Rules,
}

impl Default for RuleBook {
    fn default() -> Self {
        Self::new()
    }
}

impl RuleBook {
    pub const fn new() -> Self {
        Self {
            configured: Rules::NONE,
            in_force: Rules::NONE,
            travelled: Rules::NONE,
            gone_with_timers: Rules::NONE,
            before_load: None,
            followed: Rules::NONE,
            has_changed: false,
            says_none: false,
            is_starting: true,
            is_cluster: false,
        }
    }

    pub fn in_force(&self) -> &Rules {
        &self.in_force
    }

    /// From now on only such rules are accepted as a cluster can follow.
    pub fn restrict_to_cluster(&mut self) {
        self.is_cluster = true;
    }

    /// CONFIG REWRITE saves these, so they have no adopted rule that would stop a start.
    fn shown(&self) -> Rules {
        if self.is_cluster { self.in_force.for_a_cluster() } else { self.in_force.clone() }
    }

    pub fn setting(&self) -> Vec<u8> {
        self.shown().text()
    }

    /// The operator has set the value that [`Self::setting`] gives.
    pub fn configure_as_shown(&mut self) {
        self.replace_all(self.shown());
    }

    /// Replaces all the rules in force, the adopted ones too.
    pub fn configure(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let is_none = value.eq_ignore_ascii_case(b"none");
        let rules = if is_none { Rules::NONE } else { Rules::parse(value)? };
        if self.is_cluster {
            rules.check_for_cluster()?;
        }
        // The server sets the empty default once more after the load arguments.
        self.says_none = is_none || (self.says_none && rules.is_empty());
        self.replace_all(rules);
        Ok(())
    }

    fn replace_all(&mut self, rules: Rules) {
        self.has_changed |= !self.in_force.is_same(&rules);
        self.configured = rules.clone();
        self.in_force = rules;
    }

    /// The server has loaded its files, if it had any.
    pub fn end_start(&mut self) {
        self.is_starting = false;
    }

    pub fn is_loading(&self) -> bool {
        self.before_load.is_some()
    }

    /// The data has brought a rule. True if that has put it in force.
    pub fn adopt(&mut self, rule: &Rule) -> bool {
        self.travelled.add(rule);
        if self.in_force.contains(rule) || self.configured.covers(rule.prefix()) {
            return false;
        }
        self.in_force.add(rule);
        self.has_changed = true;
        true
    }

    /// The primary or the AOF has taken back every rule but these.
    pub fn adopt_only(&mut self, rules: &Rules) {
        self.travelled = Rules::NONE;
        self.in_force = self.configured.clone();
        for rule in rules.iter() {
            self.adopt(rule);
        }
        self.has_changed = true;
    }

    pub fn begin_load(&mut self, is_replica: bool) {
        if self.is_loading() {
            return;
        }
        let in_force = std::mem::replace(&mut self.in_force, self.configured.clone());
        self.before_load = Some(BeforeLoad { in_force, travelled: self.travelled.clone() });
        // A replica's own copies are made anew from what it loads.
        if is_replica {
            self.travelled = Rules::NONE;
        }
    }

    pub fn fail_load(&mut self) {
        let Some(before) = self.before_load.take() else { return };
        // The configured rules may have been set anew during the load.
        self.in_force = self.configured.clone();
        self.travelled = before.travelled;
        for rule in before.in_force.iter() {
            if !self.configured.covers(rule.prefix()) {
                self.in_force.add(rule);
            }
        }
    }

    pub fn finish_load(&mut self) -> Option<Loaded> {
        let before = self.before_load.take()?.in_force;
        let mut refused = Rules::NONE;
        if self.says_none && self.is_starting {
            refused = std::mem::take(&mut self.in_force);
        }
        self.end_start();
        self.has_changed = true;
        let adopted = self.in_force.without(&before);
        Some(Loaded { adopted, dropped: before.without(&self.in_force), refused })
    }

    /// The key's rule, if it has one, which is about to travel with its hash.
    pub fn send_off(&mut self, key: &[u8]) -> Option<&Rule> {
        let rule = self.in_force.rule_for(key)?;
        self.travelled.add(rule);
        Some(rule)
    }

    /// The rules in force that no copy is known to have got.
    pub fn untravelled(&self) -> Rules {
        self.in_force.without(&self.travelled)
    }

    /// If the copies may have a rule that is no longer in force, gives the rules that they are to keep.
    pub fn take_back(&mut self) -> Option<Rules> {
        let gone = self.travelled.without(&self.in_force);
        if gone.is_empty() {
            return None;
        }
        // The hashes of a rule that has gone may be under another one now, and must never lack both.
        self.travelled = self.in_force.filter(|rule| {
            self.travelled.contains(rule) || gone.iter().any(|old| old.overlaps(rule))
        });
        Some(self.travelled.clone())
    }

    /// The same rules may mean other work, as for a replica that is promoted.
    pub fn note_change(&mut self) {
        self.has_changed = true;
    }

    /// `None` if nothing has changed since the last call. Otherwise the rules that have gone since.
    pub fn take_change(&mut self) -> Option<Rules> {
        if !self.has_changed || self.is_loading() {
            return None;
        }
        self.has_changed = false;
        let gone = self.followed.without(&self.in_force);
        self.followed = self.in_force.clone();
        Some(gone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn adopt(book: &mut RuleBook, text: &str) -> bool {
        book.adopt(&Rule::parse(text.as_bytes()).unwrap())
    }

    #[test]
    fn an_adopted_rule_replaces_an_older_one_but_yields_to_the_configured_ones() {
        let mut book = RuleBook::new();
        book.configure(b"job:=due").unwrap();
        for (rule, is_adopted) in [
            ("a=old", true),
            ("job:=other", false),
            ("job:slow=slow", false),
            ("a=new", true),
            ("a=new", false),
            ("j=short", true),
        ] {
            assert_eq!(adopt(&mut book, rule), is_adopted, "{rule}");
        }
        assert_eq!(book.setting(), b"job:=due,a=new,j=short");
    }

    #[test]
    fn only_a_rule_that_has_travelled_is_taken_back() {
        let mut book = RuleBook::new();
        book.configure(b"job:=due,mail:=out,unused:=x").unwrap();
        book.send_off(b"job:1");
        book.send_off(b"mail:1");
        book.configure(b"job:=due,mail:=out,idle:=x").unwrap();
        assert!(book.take_back().is_none());

        book.configure(b"j=new,mail:=out,idle:=x").unwrap();
        assert_eq!(book.take_back().unwrap().text(), b"j=new,mail:=out");
        assert!(book.take_back().is_none());
        assert_eq!(book.untravelled().text(), b"idle:=x");
    }

    #[test]
    fn a_failed_load_brings_the_adopted_rules_back() {
        let mut book = RuleBook::new();
        adopt(&mut book, "old:=due");
        book.begin_load(true);
        adopt(&mut book, "new:=due");
        book.fail_load();
        assert_eq!(book.setting(), b"old:=due");
    }
}
