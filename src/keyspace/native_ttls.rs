//! The TTLs of a native hash, on a host that has field TTLs of its own.

use crate::host::{Ctx, Key, KeyKind, Open, OwnedStr, Scan, ServerInfo, Str};
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::{Deadline, Hash};

const FIELDS_A_CALL: usize = 1000;
const NO_TTL: i64 = -1;

/// Gives a copy of the hash at `name` its deadlines, and takes out the fields that have expired. The
/// key must not be open, since asking can make the host delete it.
pub fn add_deadlines(ctx: Ctx, name: &Str, copy: &mut Hash) -> Result<()> {
    let mut fields = Vec::with_capacity(copy.len());
    copy.for_each(|entry| fields.push(OwnedStr::new(entry.field)));
    for fields in OwnedStr::borrow_all(&fields).chunks(FIELDS_A_CALL) {
        let times = ask(ctx, name, fields).ok_or(Error::Unavailable("hpexpiretime"))?;
        for (field, time) in fields.iter().zip(times) {
            if time < NO_TTL {
                // The host has expired this field.
                copy.remove(field.bytes());
            } else if time > NO_TTL {
                copy.retime(field.bytes(), Deadline::at(time).unwrap_or(Deadline::LAST), |_| true);
            }
        }
    }
    Ok(())
}

/// Finds out whether a native hash has any TTL, without a copy of it.
pub struct TtlLookup {
    /// `None` before the first step.
    fields: Option<Scan>,
}

impl TtlLookup {
    pub const fn new() -> Self {
        Self { fields: None }
    }

    /// `None` if it takes another step to tell. If the host cannot be asked, the answer is yes.
    pub fn step(&mut self, ctx: Ctx, name: &Str) -> Option<bool> {
        let key = Key::open(ctx, name, Open::PeekWithoutExpiring);
        if key.kind() != KeyKind::Hash {
            return Some(false);
        }
        if let Some(answer) = key.hash_has_ttls() {
            return Some(answer);
        }
        if self.fields.is_none() && key.len() > FIELDS_A_CALL && has_database_none(ctx) {
            return Some(false);
        }

        let scan = self.fields.get_or_insert_with(Scan::new);
        let mut fields = Vec::new();
        let mut bytes = 0;
        let mut goes_on = true;
        while goes_on && fields.len() < FIELDS_A_CALL && bytes < Hash::BATCH_BYTES {
            goes_on = scan.step(&key, |field, value| {
                fields.push(OwnedStr::new(field));
                bytes += field.len() + value.len();
            });
        }
        drop(key);

        if !fields.is_empty() {
            let times = ask(ctx, name, OwnedStr::borrow_all(&fields));
            if times.is_none_or(|times| times.iter().any(|time| *time > NO_TTL)) {
                return Some(true);
            }
        }
        if goes_on { None } else { Some(false) }
    }
}

fn has_database_none(ctx: Ctx) -> bool {
    ServerInfo::new(c"keyspace").hashes_with_native_ttls(ctx.db()) == 0
}

fn ask(ctx: Ctx, name: &Str, fields: &[&Str]) -> Option<Vec<i64>> {
    let head = [OwnedStr::new(b"FIELDS"), OwnedStr::from_integer(fields.len())];
    let reply =
        ctx.call(c"HPEXPIRETIME", &[&[name], OwnedStr::borrow_all(&head), fields].concat())?;
    if reply.root().items().len() != fields.len() {
        return None;
    }
    reply.root().items().map(|time| time.integer()).collect()
}
