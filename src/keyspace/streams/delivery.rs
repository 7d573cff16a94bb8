//! Expired fields as entries of a stream, and what can keep them from it. `run` adds them.

use crate::host::streams::{self, Id, Stream};
use crate::host::{Ctx, Key, KeyKind, Open, OwnedStr, Str, authority};
use crate::settings;
use crate::state::server_local;
use hashttl_core::error::Obstacle;
use hashttl_core::hash::{Deadline, Entry};
use hashttl_core::syntax::stream_rules::share_a_slot;
use std::cell::OnceCell;

server_local! {
    static NAMES: OnceCell<[OwnedStr; 4]> = OnceCell::new();
}

/// A field that has left its hash.
pub struct Expired {
    pub field: OwnedStr,
    pub value: OwnedStr,
    pub deadline: Deadline,
}

impl Expired {
    pub fn new(entry: Entry) -> Self {
        let Entry { field, value, deadline } = entry;
        Self { field: OwnedStr::new(field), value: OwnedStr::new(value), deadline }
    }
}

/// The stream of one hash.
#[derive(Clone)]
pub struct ExpiryStream {
    pub name: OwnedStr,
    pub(super) was_trimmed: bool,
}

/// `values` are the key, the field, its value and its deadline.
pub(super) fn add(stream: &mut Stream, id: Option<Id>, values: [&Str; 4]) -> Option<Id> {
    let names = NAMES.get_or_init(|| {
        ["key", "field", "value", "deadline"].map(|name| OwnedStr::new(name.as_bytes()))
    });
    let [key, field, value, deadline] = values;
    stream.add(id, &[&names[0], key, &names[1], field, &names[2], value, &names[3], deadline])
}

impl ExpiryStream {
    pub fn named(name: &[u8]) -> Self {
        Self { name: OwnedStr::new(name), was_trimmed: false }
    }

    /// `None` if the key is under no rule.
    pub fn of(key: &Str) -> Option<Self> {
        settings::expiry_streams().stream_for(key.bytes()).map(|name| Self::named(&name))
    }

    /// Whether no change to the stream or the cluster could let the key's fields through.
    pub fn is_out_of_reach(ctx: Ctx, key: &Str) -> bool {
        ctx.is_cluster()
            && Self::of(key).is_some_and(|stream| !share_a_slot(key.bytes(), stream.name.bytes()))
    }

    /// Whether the names alone let the key's fields through.
    pub(super) fn check_names(&self, ctx: Ctx, key: &[u8]) -> Result<(), Obstacle> {
        if !share_a_slot(key, self.name.bytes()) && ctx.is_cluster() {
            return Err(Obstacle::OtherSlot);
        }
        // Opening the hash a second time could free it, if its own TTL has just passed.
        if key == self.name.bytes() {
            return Err(Obstacle::WrongType);
        }
        Ok(())
    }

    /// Whether this server may add to the stream, which must not be open.
    pub(super) fn check_key(&self, ctx: Ctx) -> Result<(), Obstacle> {
        let kind = Key::open(ctx, &self.name, Open::WriteUntouched).kind();
        let may_write = match kind {
            KeyKind::Stream => authority::may_change(ctx, &self.name),
            KeyKind::Missing => authority::may_create(ctx, &self.name),
            _ => return Err(Obstacle::WrongType),
        };
        if may_write { Ok(()) } else { Err(Obstacle::Elsewhere) }
    }

    /// The hash's key must be closed, and the reply complete.
    pub fn announce(&self, ctx: Ctx) {
        streams::announce(ctx, &self.name, c"xadd");
        if self.was_trimmed {
            streams::announce(ctx, &self.name, c"xtrim");
        }
    }
}
