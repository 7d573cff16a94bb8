//! The rules travel with the data, so that a missing setting loses no entry.
//!
//! A value under a rule is stored with it, and a primary *states* its rules to the AOF and the
//! replicas. A server *adopts* the rules that it gets in these ways, unless a configured rule covers
//! their keys. A client's RESTORE adopts nothing: its value *awaits* a rule, with its fields held.

use crate::hash::Hash;
use crate::host::timer::Timer;
use crate::host::{self, Ctx, OwnedStr, ServerLocal, clock};
use crate::syntax::stream_rules::{Rule, Rules};
use crate::{propagation, settings};
use std::cell::{Cell, RefCell};

/// A statement is one of these bytes, followed by rules.
const THESE_TOO: u8 = b'+';
const THESE_ONLY: u8 = b'=';

/// While an RDB or the AOF is being loaded.
struct Load {
    /// The rules that were in force. They come back with the old data if the load fails.
    before: Rules,
    /// The rules that the new data has brought.
    carried: Rules,
}

struct State {
    load: RefCell<Option<Load>>,
    /// Until the server has started with `expiry-streams none`.
    refuses_stored: Cell<bool>,
    /// Whether the rules have been stated since the last tick.
    are_stated: Cell<bool>,
    /// Whether the log has said that hashes await a rule, since the rules last changed.
    has_warned: Cell<bool>,
}

// SAFETY: it is used only under the server's lock.
static STATE: ServerLocal<State> = unsafe {
    ServerLocal::new(State {
        load: RefCell::new(None),
        refuses_stored: Cell::new(false),
        are_stated: Cell::new(false),
        has_warned: Cell::new(false),
    })
};
// SAFETY: it is used only under the server's lock.
static TIMER: ServerLocal<Timer> = unsafe { ServerLocal::new(Timer::new(state_all)) };

pub fn start() {
    settings::take_change_of_rules();
    STATE.refuses_stored.set(settings::refuses_rules());
}

pub(super) fn tick() {
    STATE.refuses_stored.set(false);
    STATE.are_stated.set(false);
}

/// `expiry-streams` has been set to other rules.
pub fn changed() {
    STATE.has_warned.set(false);
    super::look_anew();
    state_soon();
}

pub fn role_changed() {
    super::look_anew();
    if !settings::expiry_streams().is_empty() {
        state_soon();
    }
}

/// Comes before the effects of a write that makes a TTL hash. Any hash that is older than a
/// snapshot brings its rule along in that snapshot, so no other write needs a statement.
pub fn state_before_new_hash(ctx: Ctx, key: &[u8]) {
    if !settings::has_stream(key) {
        return;
    }
    // A snapshot may lack the last statement. Its child process lasts until a tick at least.
    let were_stated = STATE.are_stated.replace(true);
    if !were_stated || ctx.has_child() {
        state(ctx, THESE_TOO);
    }
}

/// One of the server's own commands is putting a TTL hash under this name.
pub fn state_after_arrival(key: &[u8]) {
    if settings::has_stream(key) && STATE.load.borrow().is_none() {
        state_soon();
    }
}

/// The timer fires before the running command's reply is sent.
fn state_soon() {
    if !Ctx::detached().is_replica() {
        TIMER.fire_at_once();
    }
}

fn state_all(ctx: Ctx) {
    if ctx.is_paused() {
        TIMER.fire_by(clock::wall_time() + 1);
    } else if !ctx.is_replica() {
        state(ctx.unqueued(), THESE_ONLY);
    }
}

fn state(ctx: Ctx, kind: u8) {
    let statement = [&[kind], &settings::expiry_streams().text()[..]].concat();
    propagation::send(ctx, propagation::RULES, &OwnedStr::new(&statement), &[]);
}

/// Follows a statement from the primary or the AOF. False if it is none.
pub fn follow_statement(ctx: Ctx, statement: &[u8]) -> bool {
    let [kind @ (THESE_TOO | THESE_ONLY), text @ ..] = statement else { return false };
    let Ok(rules) = Rules::parse(text) else { return false };
    // A primary can get another's statement with a migrating slot, and keeps its own rules then.
    if *kind == THESE_ONLY && (ctx.is_replica() || ctx.is_loading()) {
        if let Some(load) = &mut *STATE.load.borrow_mut() {
            load.carried = Rules::NONE;
        }
        adopt_on_top_of(settings::configured_rules().clone(), &rules);
    } else {
        let in_force = settings::expiry_streams().clone();
        adopt_on_top_of(in_force, &rules);
    }
    true
}

pub fn adopt(rule: &Rule) {
    let is_carried = STATE.load.borrow().as_ref().is_none_or(|load| load.carried.contains(rule));
    if is_carried && settings::expiry_streams().contains(rule) {
        return;
    }
    let mut rules = Rules::NONE;
    rules.add(rule);
    let in_force = settings::expiry_streams().clone();
    adopt_on_top_of(in_force, &rules);
}

fn add_unless_configured(base: &mut Rules, rules: &Rules) {
    for rule in rules.iter() {
        if !settings::configured_rules().covers(rule.prefix()) {
            base.add(rule);
        }
    }
}

fn adopt_on_top_of(mut base: Rules, rules: &Rules) {
    add_unless_configured(&mut base, rules);
    if let Some(load) = &mut *STATE.load.borrow_mut() {
        for rule in rules.iter() {
            load.carried.add(rule);
        }
        // The log gets the changes at the end of the load.
        settings::put_rules_in_force(base);
        return;
    }
    let before = settings::expiry_streams().clone();
    if !before.is_same(&base) {
        settings::put_rules_in_force(base);
        log_changes(&before);
        super::look_anew();
    }
}

fn log_changes(before: &Rules) {
    let in_force = settings::expiry_streams();
    let adopted = in_force.without(before);
    if !adopted.is_empty() {
        host::warn(&format!(
            "expiry-streams: adopted \"{}\" from the data, since this server's configuration lacks it",
            adopted.text().escape_ascii()
        ));
    }
    let dropped = before.without(&in_force);
    if !dropped.is_empty() {
        host::notice(&format!(
            "expiry-streams: dropped the adopted \"{}\", which the data no longer has",
            dropped.text().escape_ascii()
        ));
    }
}

pub fn load_began() {
    let mut load = STATE.load.borrow_mut();
    if load.is_none() {
        *load = Some(Load { before: settings::expiry_streams().clone(), carried: Rules::NONE });
        settings::put_rules_in_force(settings::configured_rules().clone());
    }
}

pub fn load_failed() {
    if let Some(load) = STATE.load.take() {
        // The configured rules may have been set anew during the load.
        let mut rules = settings::configured_rules().clone();
        add_unless_configured(&mut rules, &load.before);
        settings::put_rules_in_force(rules);
    }
}

pub fn load_succeeded() {
    let Some(Load { before, carried }) = STATE.load.take() else { return };
    if STATE.refuses_stored.take() && !carried.is_empty() {
        host::warn(&format!(
            "expiry-streams is none, so the stored \"{}\" no longer applies",
            carried.text().escape_ascii()
        ));
        settings::put_rules_in_force(Rules::NONE);
    }
    log_changes(&before);
    super::look_anew();
    if !carried.is_same(&settings::expiry_streams()) {
        state_soon();
    }
}

/// A value has come by RESTORE, or in another way that adopts nothing, from under `rule`. That is
/// `None` if the value already awaited one. It is marked unless the server has a rule for it.
pub fn await_if_missing(hash: &mut Hash, key: &[u8], rule: Option<&Rule>) {
    // A copy under another name leaves its rule on purpose, as by RENAME.
    if settings::has_stream(key) || rule.is_some_and(|rule| settings::has_stream(rule.prefix())) {
        return;
    }
    hash.await_rule();
    if !STATE.has_warned.replace(true) {
        host::warn(
            "expiry-streams: a restored hash was under a rule that this server lacks, so its expired \
            fields are held back; see HASHTTL.DOCTOR",
        );
    }
}
