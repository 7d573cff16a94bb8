//! Copying a plain hash for its first TTL: in one step, or in slices while only its caller waits.
//!
//! [`Conversions`] owns all that lasts between commands: the copies, the waiting calls, and the
//! subscription to key events. A copy stays true by three rules:
//!
//! - The filter routes every call on its key, and the writer reports each field that it changes.
//! - A value that is removed shows by [`HashCopy::is_of`]. One that comes from another key, a payload or
//!   a file shows by an event.
//! - No copy is kept while another module could write unseen.

mod copy;
mod pace;
mod slices;
mod waiter;

use crate::host::events::{Event, KeyWatch};
use crate::host::{Ctx, Db, Key, KeyKind, Origin, Str, memory, waiting};
use crate::settings;
use crate::state::server_local;
use crate::state::slow_path::Reason;
use crate::state::stats::STATS;
use copy::HashCopy;
use hashttl_core::error::Error;
use hashttl_core::hash::Hash;
use std::cell::RefCell;
use std::ffi::CStr;
use std::time::{Duration, Instant};
use waiter::Waiter;

/// This many fields tell how much memory a copy will take.
const SAMPLE: usize = 64;

struct Conversion {
    db: Db,
    name: Vec<u8>,
    /// `None` once it is discarded or used.
    copy: Option<HashCopy>,
    /// In the order of their arrival. A replica has none.
    waiters: Vec<Waiter>,
    /// Whether a call that could not wait has taken the copy, and is about to replace the hash.
    is_being_installed: bool,
    /// How often the copy may still be begun anew.
    restarts: u8,
    /// When the primary last told its replicas of it.
    announced: Option<Instant>,
    /// How many writes the hash has had since the last slice.
    writes: usize,
}

/// Copies that were given up. They are freed on the main thread, so that their memory can be had at once.
type Garbage = Vec<HashCopy>;

struct Conversions {
    running: Vec<Conversion>,
    garbage: Garbage,
    watch: Option<KeyWatch>,
    last_slice: Option<Instant>,
}

server_local! {
    static ALL: RefCell<Conversions> = RefCell::new(Conversions {
        running: Vec::new(),
        garbage: Vec::new(),
        watch: None,
        last_slice: None,
    });
}

impl Conversion {
    fn discard_copy(&mut self, garbage: &mut Garbage) {
        if let Some(copy) = self.copy.take() {
            garbage.push(copy);
        }
    }

    /// From now on it can only end in one step.
    fn give_up(&mut self, garbage: &mut Garbage) {
        self.discard_copy(garbage);
        self.restarts = 0;
    }

    /// The key's value was deleted or replaced. A call whose client has gone must not undo that,
    /// and nobody can tell that it did not run before.
    fn lose_value(&mut self, garbage: &mut Garbage) {
        self.discard_copy(garbage);
        self.waiters.retain(|waiter| !waiter.has_gone());
    }

    /// Discards the copy if the key no longer holds the hash that it is of.
    fn verify(&mut self, key: &Key, garbage: &mut Garbage) {
        if !matches!(key.kind(), KeyKind::Hash | KeyKind::TtlHash) {
            self.lose_value(garbage);
        }
        if self.copy.as_ref().is_some_and(|copy| !copy.is_of(key)) {
            self.discard_copy(garbage);
        }
    }
}

impl Conversions {
    fn position(&self, db: Db, name: &[u8]) -> Option<usize> {
        self.running.iter().position(|conversion| conversion.db == db && conversion.name == name)
    }

    fn begin(&mut self, db: Db, name: &[u8], copy: HashCopy) {
        const RESTARTS: u8 = 3;
        debug_assert!(self.position(db, name).is_none(), "a key has one conversion at most");
        self.running.push(Conversion {
            db,
            name: name.into(),
            copy: Some(copy),
            waiters: Vec::new(),
            is_being_installed: false,
            restarts: RESTARTS,
            announced: None,
            writes: 0,
        });
        if self.watch.is_none() {
            self.watch = KeyWatch::start();
        }
        Reason::CONVERSION.begin();
        slices::wake();
    }

    /// Ends a conversion for which nobody waits.
    fn end_if_unwanted(&mut self, db: Db, name: &[u8]) {
        let Some(at) = self.position(db, name) else { return };
        if self.running[at].waiters.is_empty() {
            self.running.remove(at).discard_copy(&mut self.garbage);
        }
    }

    /// Frees garbage for as long as `goes_on` says so.
    fn free_garbage(&mut self, mut goes_on: impl FnMut() -> bool) {
        const PIECES_BETWEEN_CHECKS: usize = 16;
        while !self.garbage.is_empty() && goes_on() {
            for _ in 0..PIECES_BETWEEN_CHECKS {
                let Some(copy) = self.garbage.last_mut() else { return };
                if !copy.free_piece() {
                    self.garbage.pop();
                }
            }
        }
    }
}

/// `None` if the key is not being converted. `work` must not open or delete keys.
fn with<R>(
    db: Db,
    name: &[u8],
    work: impl FnOnce(&mut Conversion, &mut Garbage) -> R,
) -> Option<R> {
    let all = &mut *ALL.borrow_mut();
    let at = all.position(db, name)?;
    Some(work(&mut all.running[at], &mut all.garbage))
}

fn for_each(mut work: impl FnMut(&mut Conversion, &mut Garbage)) {
    let Conversions { running, garbage, .. } = &mut *ALL.borrow_mut();
    for conversion in running {
        work(conversion, garbage);
    }
}

fn is_running(db: Db, name: &[u8]) -> bool {
    ALL.borrow().position(db, name).is_some()
}

#[inline(always)]
pub fn is_busy() -> bool {
    Reason::CONVERSION.holds()
}

pub fn count() -> usize {
    ALL.borrow().running.len()
}

/// Whether a key of this name is being converted, in any database.
pub fn involves(name: &[u8]) -> bool {
    is_busy() && ALL.borrow().running.iter().any(|conversion| conversion.name == name)
}

/// The fields of the plain hash at `key`, for the caller to install. `None` if the call is to
/// [`wait`] first.
pub fn copy(ctx: Ctx, name: &Str, key: &Key, origin: Origin) -> Option<Hash> {
    let db = ctx.db();
    if is_running(db, name.bytes()) {
        with(db, name.bytes(), |conversion, garbage| conversion.verify(key, garbage));
        if may_wait(ctx, name, origin) {
            return None;
        }
        return Some(take_copy(db, name.bytes(), key).finish(key));
    }

    // A hash with few fields may still be too heavy for one step, and only reading it shows that.
    let most = settings::convert_at_once();
    let mut copy = HashCopy::new(key);
    if key.len() <= most {
        copy.read_up_to(key, most);
    }
    let is_too_large = key.len() > most || copy.weight() > most;
    if is_too_large && may_wait(ctx, name, origin) {
        copy.read_up_to(key, SAMPLE);
        if memory::has_room_for(copy.bytes_to_come()) {
            ALL.borrow_mut().begin(db, name.bytes(), copy);
            return None;
        }
    }
    Some(copy.finish(key))
}

fn may_wait(ctx: Ctx, name: &Str, origin: Origin) -> bool {
    origin == Origin::Primary
        && settings::convert_at_once() != settings::ALWAYS
        && waiting::is_possible_for(ctx, name)
}

/// Takes what a running conversion has copied so far, for a call that cannot wait.
fn take_copy(db: Db, name: &[u8], key: &Key) -> HashCopy {
    let so_far = with(db, name, |conversion, _| {
        conversion.is_being_installed = true;
        conversion.copy.take()
    });
    ALL.borrow_mut().end_if_unwanted(db, name);
    match so_far.flatten() {
        // A small hash shows the order of its fields, which a copy that was corrected has lost.
        Some(copy) if key.len() > Hash::BATCH => copy,
        _ => HashCopy::new(key),
    }
}

/// Blocks the running call, for which [`copy()`] had nothing. Its first argument is the key.
pub fn wait(ctx: Ctx, command: &'static CStr, args: &[&Str]) {
    let waiter = Waiter::new(ctx, command, args);
    let all = &mut *ALL.borrow_mut();
    match all.position(ctx.db(), args[0].bytes()) {
        Some(at) => all.running[at].waiters.push(waiter),
        None => waiter.refuse(Error::Interrupted),
    }
}

/// On a replica: the primary has begun to convert this plain hash, or is still at it.
pub fn expect(ctx: Ctx, name: &Str, key: &Key) {
    let db = ctx.db();
    let name = name.bytes();
    if !waiting::is_possible() || !settings::covers(name) {
        return;
    }
    if !is_running(db, name) {
        ALL.borrow_mut().begin(db, name, HashCopy::new(key));
    }
    with(db, name, |conversion, _| conversion.announced = Some(Instant::now()));
}

/// The writer has opened a key, and changed nothing yet.
#[cold]
pub fn before_write(db: Db, name: &[u8], key: &Key) {
    with(db, name, |conversion, garbage| conversion.verify(key, garbage));
}

/// A call is about to change these fields. An earlier one whose client has gone must not undo that.
#[cold]
pub fn before_change<'a>(db: Db, name: &[u8], fields: impl Iterator<Item = &'a Str> + Clone) {
    with(db, name, |conversion, _| {
        conversion.waiters.retain(|waiter| {
            !waiter.has_gone() || !fields.clone().any(|field| waiter.mentions(field.bytes()))
        });
    });
}

/// The writer has set or deleted a field of a plain hash.
#[cold]
pub fn after_write(db: Db, name: &[u8], key: &Key, field: &[u8]) {
    with(db, name, |conversion, _| {
        conversion.writes += 1;
        if let Some(copy) = &mut conversion.copy {
            copy.changed(key, field);
        }
    });
}

/// Comes before the server decides whether to evict or to refuse a command. It frees no more than
/// the server is over its limit by.
pub fn make_room() {
    if memory::is_full() {
        for_each(Conversion::give_up);
        ALL.borrow_mut().free_garbage(memory::is_full);
    }
}

/// Has the waiting calls run as soon as they can, without a copy.
pub fn give_up() {
    for_each(Conversion::give_up);
}

pub fn follow(ctx: Ctx, event: &Event) {
    if !is_busy() {
        return;
    }
    match *event {
        Event::Arrived(name, _) | Event::Left(name) => {
            with(ctx.db(), name.bytes(), Conversion::lose_value);
        }
        Event::Dropped(name) => {
            with(ctx.db(), name.bytes(), |conversion, garbage| {
                // Installing the copy drops the plain hash too, and that is no loss.
                if conversion.is_being_installed {
                    conversion.is_being_installed = false;
                } else {
                    conversion.lose_value(garbage);
                }
            });
        }
        Event::Flushed { db: Some(db), .. } => lose_values_in(db),
        Event::Flushed { db: None, .. } | Event::LoadEnded { .. } => {
            for_each(Conversion::lose_value)
        }
        Event::Swapped(first, second) => {
            lose_values_in(first);
            lose_values_in(second);
        }
        Event::ModulesChanged => give_up(),
        Event::RoleChanged => for_each(|conversion, garbage| {
            conversion.give_up(garbage);
            for waiter in conversion.waiters.drain(..) {
                waiter.refuse(Error::Interrupted);
            }
        }),
        Event::ConfigChanged(_) => make_room(),
        _ => {}
    }
}

fn lose_values_in(db: Db) {
    for_each(|conversion, garbage| {
        if conversion.db == db {
            conversion.lose_value(garbage);
        }
    });
}

/// Notes for how long a conversion has held up the server.
pub fn count_stall(time: Duration) {
    STATS.slowest_conversion.raise_to(time.as_micros() as i64);
}
