//! On a host with field TTLs of its own, converts the native hashes that have TTLs under a rule. The
//! host would let their fields expire without an entry.
//!
//! A hash that a command brings there is converted before that command's reply is sent. After a load,
//! a promotion or a change of the rules, a scan of the keys finds the others. Where the host cannot say
//! whether a hash has TTLs, its fields are asked about: at once for a command, and in steps for the scan.

use crate::host::timer::Timer;
use crate::host::{
    Builtin, Ctx, Key, KeyKind, Open, OwnedStr, Scan, ServerInfo, Str, authority, clock, import,
    transactions,
};
use crate::keyspace::{Writer, by_db::ByDb, native_ttls::TtlLookup};
use crate::state::server_local;
use crate::{conversion, settings};
use hashttl_core::error::Error;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Instant;

/// Stands for the client of a command that has run already.
pub const NOBODY: u64 = 0;

struct Takeover {
    /// The names that each client's commands may bring a hash to, in any database.
    expected: RefCell<BTreeMap<u64, Vec<Vec<u8>>>>,
    /// Whether a pause has held such a command, which then runs just after our timer.
    was_paused: Cell<bool>,
    /// The databases that are still to be scanned.
    scans: ByDb<DbScan>,
    /// Whether the last scan has left a hash, which could not be converted then.
    must_scan_again: Cell<bool>,
}

struct DbScan {
    /// `None` once it has seen every key.
    keys: Option<Scan>,
    /// The names under a rule that it has seen, and not looked into yet.
    names: Vec<Vec<u8>>,
    /// For the last of those names.
    lookup: TtlLookup,
}

impl DbScan {
    fn new() -> Self {
        Self { keys: Some(Scan::new()), names: Vec::new(), lookup: TtlLookup::new() }
    }

    /// False at the end.
    fn step(&mut self, ctx: Ctx) -> bool {
        if let Some(name) = self.names.last() {
            let is_done = take_over_step(ctx, &OwnedStr::new(name), &mut self.lookup);
            if is_done {
                self.names.pop();
                self.lookup = TtlLookup::new();
            }
            return true;
        }
        let Some(keys) = &mut self.keys else { return false };
        let goes_on = keys.step_keys(ctx, |name| {
            if must_take_over(name) {
                self.names.push(name.to_vec());
            }
        });
        if !goes_on {
            self.keys = None;
        }
        true
    }
}

server_local! {
    static TAKEOVER: Takeover = Takeover {
        expected: RefCell::new(BTreeMap::new()),
        was_paused: Cell::new(false),
        scans: ByDb::new(),
        must_scan_again: Cell::new(false),
    };
    static TIMER: Timer = Timer::new(take_over_expected);
}

fn must_take_over(name: &[u8]) -> bool {
    Builtin::FieldTtls.exists() && settings::has_stream(name) && settings::covers(name)
}

/// A command of this client may bring a native hash to `name`.
pub fn expect(client: u64, name: &[u8]) {
    if must_take_over(name) && !Ctx::detached().is_replica() {
        TAKEOVER.expected.borrow_mut().entry(client).or_default().push(name.into());
        wake();
    }
}

/// The commands that were queued in a transaction may be about to run.
pub fn wake() {
    if !TAKEOVER.expected.borrow().is_empty() {
        TIMER.fire_at_once();
    }
}

fn take_over_expected(ctx: Ctx) {
    let is_paused = ctx.is_paused();
    let was_paused = TAKEOVER.was_paused.replace(is_paused);
    if is_paused {
        TIMER.fire_after_pause();
        return;
    }
    if was_paused {
        // The commands that the pause has held run first.
        TIMER.fire_by(clock::wall_time() + 1);
        return;
    }
    for (client, names) in TAKEOVER.expected.take() {
        if transactions::is_open(client) {
            TAKEOVER.expected.borrow_mut().insert(client, names);
            continue;
        }
        // In Valkey's import mode a key or a field may be hidden, and yet come back.
        if import::is_on() {
            TAKEOVER.must_scan_again.set(true);
        }
        if authority::may_write(ctx) {
            for name in names {
                for db in ctx.databases_from(0) {
                    ctx.in_db(db, || take_over(ctx, &name));
                }
            }
        }
    }
}

fn take_over(ctx: Ctx, name: &[u8]) {
    let start = Instant::now();
    let name = OwnedStr::new(name);
    let mut lookup = TtlLookup::new();
    while !take_over_step(ctx, &name, &mut lookup) {
        conversion::count_stall(start.elapsed());
    }
}

/// False if the lookup needs another step.
fn take_over_step(ctx: Ctx, name: &Str, lookup: &mut TtlLookup) -> bool {
    let is_left = if authority::may_delete_from(ctx, name) {
        let Some(has_ttls) = lookup.step(ctx, name) else { return false };
        has_ttls && matches!(Writer::take_over_if_timed(ctx, name), Err(Error::Unavailable(_)))
    } else {
        Key::open(ctx, name, Open::PeekWithoutExpiring).kind() == KeyKind::Hash
    };
    if is_left {
        TAKEOVER.must_scan_again.set(true);
    }
    true
}

/// Begins anew with each database in which any native hash has a TTL.
pub fn start_scan() {
    if !Builtin::FieldTtls.exists() || settings::expiry_streams().is_empty() {
        return;
    }
    let info = ServerInfo::new(c"keyspace");
    TAKEOVER.scans.take();
    for db in Ctx::detached().databases_from(0) {
        if info.hashes_with_native_ttls(db) > 0 {
            TAKEOVER.scans.borrow_mut().get_or_add(db, DbScan::new);
        }
    }
    super::wake();
}

pub fn tick() {
    wake();
    if !has_work() && TAKEOVER.must_scan_again.get() {
        TAKEOVER.must_scan_again.set(false);
        start_scan();
    }
}

pub fn has_work() -> bool {
    !TAKEOVER.scans.borrow().is_empty() && !Ctx::detached().is_replica()
}

/// Scans a few keys. False if there was nothing to do. The caller must have checked
/// `authority::may_delete` if [`has_work`].
pub fn step(ctx: Ctx) -> bool {
    if !has_work() {
        return false;
    }
    let Some((db, mut scan)) = TAKEOVER.scans.borrow_mut().pop() else { return false };
    let goes_on = ctx.in_db(db, || scan.step(ctx));
    if goes_on == Some(true) {
        TAKEOVER.scans.borrow_mut().get_or_add(db, || scan);
    }
    true
}
