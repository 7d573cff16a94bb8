//! A rule travels with each hash that needs it, so that a missing setting loses no entry.
//!
//! A hash under a rule is stored with it. And whenever a TTL hash comes under a name that has a rule, the
//! primary *states* that rule to its copies. So each hash is either in a snapshot with its rule, or comes
//! after the snapshot with a statement, whoever has made that snapshot and whenever.
//!
//! A server *adopts* the rules that it gets in these ways. A client's RESTORE adopts nothing: its value
//! *awaits* a rule, with its fields held. `rule_book` keeps the rules.

use crate::host::timer::Timer;
use crate::host::{self, Ctx, OwnedStr, Str};
use crate::keyspace::catalog;
use crate::state::server_local;
use crate::state::stats::STATS;
use crate::{propagation, settings};
use hashttl_core::hash::Hash;
use hashttl_core::syntax::stream_rules::{Rule, Rules};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

/// A statement is one of these bytes, followed by rules.
const THESE_TOO: u8 = b'+';
const THESE_ONLY: u8 = b'=';

server_local! {
    /// The names under a rule to which the server's own commands have just brought a TTL hash.
    static ARRIVALS: RefCell<BTreeSet<Vec<u8>>> = RefCell::new(BTreeSet::new());
    /// Whether the log has said that hashes await a rule, since the rules last changed.
    static HAS_WARNED: Cell<bool> = Cell::new(false);
    static TIMER: Timer = Timer::new(send_pending);
}

/// `None` if neither the rules, the role nor the data have been replaced since the last call. Otherwise it
/// sees to the streams and the copies, and gives the rules that have gone.
pub fn follow_change() -> Option<Rules> {
    let gone = settings::rule_book().take_change()?;
    HAS_WARNED.set(false);
    super::look_anew();
    send_soon();
    Some(gone)
}

pub fn role_changed() {
    settings::rule_book().note_change();
}

pub fn load_began(ctx: Ctx) {
    settings::rule_book().begin_load(ctx.is_replica());
}

pub fn load_failed() {
    settings::rule_book().fail_load();
}

/// The server has started by its first tick.
pub fn tick() {
    settings::rule_book().end_start();
}

/// The server calls no setter for the value that it shows, which has the adopted rules too.
pub fn setting_was_set() {
    settings::rule_book().configure_as_shown();
}

/// The rules in force that have been neither sent nor loaded.
pub fn untravelled() -> Rules {
    settings::rule_book().untravelled()
}

/// There is no copy now, and a later one will get the key's rule with its snapshot.
pub fn leave_to_snapshot(key: &[u8]) {
    settings::rule_book().send_off(key);
}

/// Sends the key's rule to the copies, if it has one.
pub fn send_rule_of(ctx: Ctx, key: &[u8]) {
    let Some(text) = settings::rule_book().send_off(key).map(Rule::text) else { return };
    send_statement(ctx, THESE_TOO, &text);
}

/// As [`send_rule_of`], for a hash that may await its rule on the copies. It no longer does afterwards.
pub fn send_awaited_rule(ctx: Ctx, key: &Str) {
    let Some(text) = settings::rule_book().send_off(key.bytes()).map(Rule::text) else {
        return;
    };
    STATS.own_commands.add_on_main_thread(1);
    propagation::send(ctx, propagation::RULE, key, &[&OwnedStr::new(&text)]);
}

fn send_statement(ctx: Ctx, kind: u8, rules: &[u8]) {
    STATS.own_commands.add_on_main_thread(1);
    propagation::send(ctx, propagation::RULES, &OwnedStr::new(&[&[kind], rules].concat()), &[]);
}

/// One of the server's own commands is putting a TTL hash under this name.
pub fn note_arrival(key: &[u8]) {
    if settings::has_stream(key)
        && !settings::rule_book().is_loading()
        && !Ctx::detached().is_replica()
    {
        ARRIVALS.borrow_mut().insert(key.into());
        send_soon();
    }
}

/// The timer fires before the running command's reply is sent.
fn send_soon() {
    if !Ctx::detached().is_replica() {
        TIMER.fire_at_once();
    }
}

fn send_pending(ctx: Ctx) {
    if ctx.is_paused() {
        TIMER.fire_after_pause();
        return;
    }
    let arrivals = ARRIVALS.take();
    if ctx.is_replica() {
        return;
    }
    let ctx = ctx.unqueued();
    let kept = settings::rule_book().take_back();
    if let Some(kept) = kept {
        send_statement(ctx, THESE_ONLY, &kept.text());
    }
    for name in arrivals {
        for db in catalog::databases_of(&name) {
            ctx.in_db(db, || send_awaited_rule(ctx, &OwnedStr::new(&name)));
        }
    }
}

/// Follows a statement from the primary or the AOF. False if it is none.
pub fn follow_statement(ctx: Ctx, statement: &[u8]) -> bool {
    let [kind @ (THESE_TOO | THESE_ONLY), text @ ..] = statement else { return false };
    let Ok(rules) = Rules::parse(text) else { return false };
    // A primary can get another's statement with a migrating slot, and keeps its own rules then.
    if *kind == THESE_ONLY && (ctx.is_replica() || ctx.is_loading()) {
        adopt_only(&rules);
    } else {
        for rule in rules.iter() {
            adopt(rule);
        }
    }
    true
}

pub fn adopt(rule: &Rule) {
    let mut book = settings::rule_book();
    // The log gets a load's changes at its end.
    if book.adopt(rule) && !book.is_loading() {
        log_adopted(&rule.text());
    }
}

fn adopt_only(rules: &Rules) {
    let mut book = settings::rule_book();
    let before = book.in_force().clone();
    book.adopt_only(rules);
    if !book.is_loading() {
        log_changes(&book.in_force().without(&before), &before.without(book.in_force()));
    }
}

pub fn load_succeeded() {
    let Some(loaded) = settings::rule_book().finish_load() else { return };
    if !loaded.refused.is_empty() {
        host::warn(&format!(
            "expiry-streams is none, so the stored \"{}\" no longer applies",
            loaded.refused.text().escape_ascii()
        ));
    }
    log_changes(&loaded.adopted, &loaded.dropped);
}

fn log_changes(adopted: &Rules, dropped: &Rules) {
    if !adopted.is_empty() {
        log_adopted(&adopted.text());
    }
    if !dropped.is_empty() {
        host::notice(&format!(
            "expiry-streams: dropped the adopted \"{}\", which the data no longer has",
            dropped.text().escape_ascii()
        ));
    }
}

fn log_adopted(rules: &[u8]) {
    host::warn(&format!(
        "expiry-streams: adopted \"{}\" from the data, since this server's configuration lacks it",
        rules.escape_ascii()
    ));
}

pub fn report_gone_with_timers(rule: &Rule) {
    host::warn(&format!(
        "expiry-streams: \"{}\" was taken away while it had timers, which now expire without entries",
        rule.text().escape_ascii()
    ));
    settings::rule_book().gone_with_timers.add(rule);
}

/// The rules that [`report_gone_with_timers`] has got.
pub fn gone_with_timers() -> Rules {
    settings::rule_book().gone_with_timers.clone()
}

pub fn forget_gone_with_timers() {
    settings::rule_book().gone_with_timers = Rules::NONE;
}

/// A value has come by RESTORE, or in another way that adopts nothing, from under `rule`. That is
/// `None` if the value already awaited one. It is marked unless the server has a rule for it.
pub fn await_if_missing(hash: &mut Hash, key: &[u8], rule: Option<&Rule>) {
    // A copy under another name leaves its rule on purpose, as by RENAME.
    if settings::has_stream(key) || rule.is_some_and(|rule| settings::has_stream(rule.prefix())) {
        return;
    }
    hash.await_rule();
    if !HAS_WARNED.replace(true) {
        host::warn(
            "expiry-streams: a restored hash was under a rule that this server lacks, so its expired \
            fields are held back; see HASHTTL.DOCTOR",
        );
    }
}
