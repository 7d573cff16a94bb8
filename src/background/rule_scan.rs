//! Goes through the catalog after the rules have changed. A rule that has come into force over hashes
//! that were there already must reach the copies too, and only a look at the names shows such hashes.

use crate::host::{Ctx, Key, KeyKind, Open, Str};
use crate::keyspace::catalog::{self, Cursor};
use crate::keyspace::streams::rules;
use crate::settings;
use crate::syntax::stream_rules::Rules;
use std::cell::RefCell;

const KEYS_A_STEP: usize = 64;

pub struct RuleScan {
    cursor: Cursor,
    /// The rules in force for which a hash is still sought.
    new: RefCell<Rules>,
}

impl RuleScan {
    pub const fn new() -> Self {
        Self { cursor: Cursor::new(), new: RefCell::new(Rules::NONE) }
    }

    pub fn start(&self) {
        let mut new = Rules::NONE;
        if !Ctx::detached().is_replica() {
            new = settings::rule_book().untravelled();
        }
        self.new.replace(new.filter(|rule| catalog::may_hold_some(rule.prefix())));
        self.cursor.restart();
    }

    pub fn has_work(&self) -> bool {
        !self.new.borrow().is_empty()
    }

    /// False if there was nothing to do. The server must not be paused.
    pub fn step(&self, ctx: Ctx) -> bool {
        if !self.has_work() {
            return false;
        }
        for (db, name) in self.cursor.next(KEYS_A_STEP) {
            ctx.in_db(db, || self.send_rule_if_new(ctx, &name));
        }
        if self.cursor.is_at_start() {
            self.new.take();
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
}
