//! Goes through the catalog after the rules have changed, since only the names show which rules have hashes.
//!
//! A rule that has come into force over hashes that were there already must reach the copies too. And the
//! operator must hear of a rule that has gone while it had timers.

use crate::host::{Ctx, Key, KeyKind, Open, Str, ValueKey};
use crate::keyspace::catalog::{self, Cursor};
use crate::keyspace::streams::rules;
use crate::settings;
use hashttl_core::syntax::stream_rules::Rules;
use std::cell::RefCell;

const KEYS_A_STEP: usize = 64;

pub struct RuleScan {
    cursor: Cursor,
    /// The rules in force for which a hash is still sought.
    new: RefCell<Rules>,
    /// The rules that have gone, and for which a timer is still sought.
    gone: RefCell<Rules>,
}

impl RuleScan {
    pub const fn new() -> Self {
        Self {
            cursor: Cursor::new(),
            new: RefCell::new(Rules::NONE),
            gone: RefCell::new(Rules::NONE),
        }
    }

    pub fn start(&self, gone: &Rules) {
        let mut new = Rules::NONE;
        if !Ctx::detached().is_replica() {
            new = rules::untravelled();
        }
        self.new.replace(new.filter(|rule| catalog::may_hold_some(rule.prefix())));
        for rule in gone.iter() {
            if catalog::may_hold_some(rule.prefix()) {
                self.gone.borrow_mut().add(rule);
            }
        }
        self.cursor.restart();
    }

    pub fn has_work(&self) -> bool {
        !self.new.borrow().is_empty() || !self.gone.borrow().is_empty()
    }

    /// False if there was nothing to do. The server must not be paused.
    pub fn step(&self, ctx: Ctx) -> bool {
        if !self.has_work() {
            return false;
        }
        for (db, name) in self.cursor.next(KEYS_A_STEP) {
            ctx.in_db(db, || {
                self.send_rule_if_new(ctx, &name);
                self.report_rule_if_gone(ctx, &name);
            });
        }
        if self.cursor.is_at_start() {
            self.new.take();
            self.gone.take();
        }
        true
    }

    fn send_rule_if_new(&self, ctx: Ctx, name: &Str) {
        let prefix = match settings::expiry_streams().rule_for(name.bytes()) {
            Some(rule) if self.new.borrow().contains(rule) => rule.prefix().to_vec(),
            _ => return,
        };
        if Key::open(ctx, name, Open::PeekWithoutExpiring).kind() == KeyKind::TtlHash {
            rules::send_rule_of(ctx.unqueued(), name.bytes());
            self.new.borrow_mut().remove(&prefix);
        }
    }

    /// Expiry calls this too, since it may reach a hash before the scan does.
    pub fn report_rule_if_gone(&self, ctx: Ctx, name: &Str) {
        if self.gone.borrow().is_empty() || settings::has_stream(name.bytes()) {
            return;
        }
        let Some(rule) = self.gone.borrow().rule_for(name.bytes()).cloned() else { return };
        let key = ValueKey::new(Key::open(ctx, name, Open::PeekWithoutExpiring));
        if key.hash().is_some_and(|hash| hash.timed_len() > 0) {
            rules::report_gone_with_timers(&rule);
            self.gone.borrow_mut().remove(rule.prefix());
        }
    }
}
