//! Reads a line of ACL LIST, for HASHTTL.DOCTOR. Permissions are never enforced from this.

pub struct User<'a> {
    pub name: &'a str,
    /// The user's own rules, then each selector's.
    pub rule_sets: Vec<Rules<'a>>,
}

pub struct Rules<'a>(Vec<&'a str>);

impl<'a> User<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let (name, rules) = line.strip_prefix("user ")?.split_once(' ')?;
        let rule_sets = rules.split(" (").enumerate().map(|(nth, rules)| {
            let rules = if nth > 0 { rules.strip_suffix(')').unwrap_or(rules) } else { rules };
            Rules(rules.split(' ').collect())
        });
        Some(Self { name, rule_sets: rule_sets.collect() })
    }

    pub fn allows(&self, command: &str, categories: &[&str]) -> bool {
        self.rule_sets.iter().any(|rules| rules.allow(command, categories))
    }
}

impl<'a> Rules<'a> {
    /// The last rule that names the command, or a category of it, decides.
    pub fn allow(&self, command: &str, categories: &[&str]) -> bool {
        let decision = self.0.iter().rev().find_map(|rule| {
            let (sign, subject) =
                rule.split_at_checked(1).filter(|(sign, _)| ["+", "-"].contains(sign))?;
            let applies = match subject.strip_prefix('@') {
                Some(category) => category == "all" || categories.contains(&category),
                None => subject.eq_ignore_ascii_case(command),
            };
            applies.then_some(sign == "+")
        });
        decision.unwrap_or(false)
    }

    pub fn key_patterns(&self) -> impl Iterator<Item = &'a str> {
        self.0.iter().copied().filter(|rule| rule.starts_with(['~', '%']))
    }
}
