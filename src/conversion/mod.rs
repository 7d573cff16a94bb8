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

use crate::error::Error;
use crate::hash::Hash;
use crate::host::events::{Event, KeyWatch};
use crate::host::{Ctx, Db, Key, KeyKind, Origin, ServerLocal, Str, memory, waiting};
use crate::slow_path::Reason;
use crate::{settings, stats::STATS};
use copy::HashCopy;
use std::cell::RefCell;
use std::ffi::CStr;
use std::time::Instant;
use waiter::Waiter;

/// So many fields tell how much memory a copy will take.
const SAMPLE: usize = 64;

struct Conversion {
    db: Db,
    name: Vec<u8>,
    /// `None` once it is spoilt or used.
    copy: Option<HashCopy>,
    /// In the order of their arrival. A replica has none.
    waiters: Vec<Waiter>,
    /// Whether a call that could not wait has taken the copy, and is about to replace the hash.
    is_being_installed: bool,
    /// How often the copy may still be begun anew.
    restarts: u8,
    /// When the primary last told its replicas of it.
    announced: Option<Instant>,
    /// Since the last slice.
    writes: usize,
}

type Garbage = Vec<Box<dyn Iterator<Item = ()>>>;

struct Conversions {
    running: Vec<Conversion>,
    /// Spoilt copies. They are freed on this thread, so that their memory can be had at once.
    garbage: Garbage,
    watch: Option<KeyWatch>,
    last_slice: Option<Instant>,
}

// SAFETY: it is used only under the server's lock.
static ALL: ServerLocal<RefCell<Conversions>> = unsafe {
    ServerLocal::new(RefCell::new(Conversions {
        running: Vec::new(),
        garbage: Vec::new(),
        watch: None,
        last_slice: None,
    }))
};

impl Conversion {
    fn discard_copy(&mut self, garbage: &mut Garbage) {
        if let Some(copy) = self.copy.take() {
            garbage.push(Box::new(copy.into_pieces()));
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
        self.watch = self.watch.take().or_else(KeyWatch::start);
        Reason::CONVERSION.begin();
        slices::wake();
    }

    /// Ends a conversion for which nobody waits.
    fn end_if_unwanted(&mut self, db: Db, name: &[u8]) {
        if let Some(at) = self.position(db, name).filter(|&at| self.running[at].waiters.is_empty())
        {
            self.running.remove(at).discard_copy(&mut self.garbage);
        }
    }

    fn free_garbage(&mut self, mut goes_on: impl FnMut() -> bool) {
        while let Some(pieces) = self.garbage.last_mut().filter(|_| goes_on()) {
            if pieces.nth(15).is_none() {
                self.garbage.pop();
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
    running.iter_mut().for_each(|conversion| work(conversion, garbage));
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
    let (db, most) = (ctx.db(), settings::convert_at_once());
    let may_wait =
        || origin == Origin::Primary && most != usize::MAX && waiting::is_possible_for(ctx, name);
    let name = name.bytes();
    if with(db, name, |conversion, garbage| conversion.verify(key, garbage)).is_some() {
        if may_wait() {
            return None;
        }
        let made = with(db, name, |conversion, _| {
            conversion.is_being_installed = true;
            conversion.copy.take()
        });
        // A small hash shows the order of its fields, which a copy that was corrected has lost.
        let made = made.flatten().filter(|_| key.len() > Hash::BATCH);
        let copy = made.unwrap_or_else(|| HashCopy::new(key));
        ALL.borrow_mut().end_if_unwanted(db, name);
        return Some(copy.finish(key));
    }
    let mut copy = HashCopy::new(key);
    if (key.len() > most || !copy.read_up_to(key, most)) && may_wait() {
        copy.read_up_to(key, SAMPLE);
        if memory::has_room_for(copy.bytes_to_come()) {
            ALL.borrow_mut().begin(db, name, copy);
            return None;
        }
    }
    Some(copy.finish(key))
}

/// Makes the running call, for which [`copy`] had nothing, wait. Its first argument is the key.
pub fn wait(ctx: Ctx, command: &'static CStr, args: &[&Str]) {
    let mut waiter = Some(Waiter::new(ctx, command, args));
    with(ctx.db(), args[0].bytes(), |conversion, _| conversion.waiters.extend(waiter.take()));
    waiter.into_iter().for_each(|waiter| waiter.refuse(Error::Interrupted));
}

/// On a replica: the primary has begun to convert this plain hash, or is still at it.
pub fn expect(ctx: Ctx, name: &Str, key: &Key) {
    let (db, name) = (ctx.db(), name.bytes());
    if !waiting::is_possible() || !settings::covers(name) {
        return;
    }
    if with(db, name, |_, _| ()).is_none() {
        ALL.borrow_mut().begin(db, name, HashCopy::new(key));
    }
    with(db, name, |conversion, _| conversion.announced = Some(Instant::now()));
}

/// The writer has opened a key that holds no TTL hash, and changed nothing yet.
#[cold]
pub fn before_write(db: Db, name: &[u8], key: &Key) {
    with(db, name, |conversion, garbage| conversion.verify(key, garbage));
}

/// A call is about to change these fields. An earlier one whose client has gone must not undo that.
#[cold]
pub fn before_change<'a>(db: Db, name: &[u8], fields: impl Iterator<Item = &'a Str> + Clone) {
    let overlaps = |waiter: &Waiter| fields.clone().any(|field| waiter.mentions(field.bytes()));
    with(db, name, |conversion, _| {
        conversion.waiters.retain(|waiter| !(waiter.has_gone() && overlaps(waiter)));
    });
}

/// The writer has set or deleted a field of a plain hash.
#[cold]
pub fn after_write(db: Db, name: &[u8], key: &Key, field: &[u8]) {
    with(db, name, |conversion, _| {
        conversion.writes += 1;
        conversion.copy.as_mut().map(|copy| copy.changed(key, field))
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
    let spoil_in = |dbs: [Option<Db>; 2]| {
        for_each(|conversion, garbage| {
            if dbs.iter().any(|db| db.is_none_or(|db| db == conversion.db)) {
                conversion.lose_value(garbage);
            }
        })
    };
    match *event {
        _ if !is_busy() => {}
        Event::Arrived(name, _) | Event::Left(name) => {
            with(ctx.db(), name.bytes(), Conversion::lose_value);
        }
        Event::Dropped(name) => {
            with(ctx.db(), name.bytes(), |conversion, garbage| {
                if !std::mem::take(&mut conversion.is_being_installed) {
                    conversion.lose_value(garbage);
                }
            });
        }
        Event::Flushed { db, .. } => spoil_in([db; 2]),
        Event::Swapped(first, second) => spoil_in([Some(first), Some(second)]),
        Event::LoadEnded { .. } => spoil_in([None; 2]),
        Event::ModulesChanged => give_up(),
        Event::RoleChanged => for_each(|conversion, garbage| {
            conversion.give_up(garbage);
            conversion.waiters.drain(..).for_each(|waiter| waiter.refuse(Error::Interrupted));
        }),
        Event::ConfigChanged => make_room(),
        // The timer may have been armed before the clock stepped back.
        Event::Tick => slices::wake(),
        _ => {}
    }
}

/// Notes for how long a conversion has held up the server.
pub fn count_stall(since: Instant) {
    STATS.slowest_conversion.raise_to(since.elapsed().as_micros() as i64);
}
