//! MATCH patterns in the server's dialect, without recursion and within a budget of steps.

use crate::error::{Error, Result};

/// Steps that one command may take whatever it matches: some tens of milliseconds.
const BUDGET: usize = 10_000_000;
/// Further steps for each byte of text, so that only the pattern can use the budget up.
const STEPS_A_BYTE: usize = 64;

pub struct Glob<'a> {
    pattern: &'a [u8],
    budget: usize,
}

impl<'a> Glob<'a> {
    pub fn new(pattern: &'a [u8]) -> Self {
        Self { pattern, budget: BUDGET.saturating_add(pattern.len()) }
    }

    pub fn matches(&mut self, mut text: &[u8]) -> Result<bool> {
        if text.is_empty() {
            return Ok(matches!(self.pattern, b"" | b"*"));
        }
        self.budget = self.budget.saturating_add(text.len().saturating_mul(STEPS_A_BYTE));
        let mut pattern = self.pattern;
        // After a mismatch the search goes back to here, and lets the last star take one more byte.
        let mut retry = None;
        loop {
            if let [b'*', rest @ ..] = pattern {
                self.spend(1)?;
                pattern = rest;
                retry = Some((pattern, text));
                continue;
            }
            let Some((&byte, remaining)) = text.split_first() else {
                return Ok(pattern.is_empty());
            };
            let (matched, rest) = match_one(pattern, byte);
            self.spend(1 + pattern.len() - rest.len())?;
            if matched {
                pattern = rest;
                text = remaining;
                continue;
            }
            let Some((after_star, [_, later @ ..])) = retry else { return Ok(false) };
            pattern = after_star;
            text = later;
            retry = Some((pattern, text));
        }
    }

    fn spend(&mut self, steps: usize) -> Result<()> {
        self.budget = self.budget.checked_sub(steps).ok_or(Error::PatternTooCostly)?;
        Ok(())
    }
}

/// Matches one byte against the first element of `pattern`, and returns what follows that.
fn match_one(pattern: &[u8], byte: u8) -> (bool, &[u8]) {
    match pattern {
        [] => (false, pattern),
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (matched, rest) = match_class(class, byte);
            (!matched, rest)
        }
        [b'[', class @ ..] => match_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    }
}

fn match_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut matched = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (matched, class),
            [b']', rest @ ..] => return (matched, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        // The server compares C chars, whose sign depends on the platform.
        let [from, to, byte] = [*from, *to, byte].map(|byte| byte as std::ffi::c_char);
        matched |= (from.min(to)..=from.max(to)).contains(&byte);
        class = rest;
    }
}
