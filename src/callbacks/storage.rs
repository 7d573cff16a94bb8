//! How TTL hashes are saved, loaded, rewritten, copied and freed.

use crate::host::datatype::Storage;
use crate::host::events::Arrival;
use crate::host::{self, Db, Defrag, Io, OwnedStr, Source, Str};
use crate::keyspace::streams::rules;
use crate::keyspace::{TYPE_NAME, catalog, counted, moves, tracking};
use crate::state::server_local;
use crate::state::stats::STATS;
use crate::{background, propagation, settings};
use hashttl_core::hash::{Deadline, Hash, codec};
use hashttl_core::stored_value::{self, Kind, StoredRule};
use hashttl_core::syntax::stream_rules::Rule;
use std::{cell::Cell, ffi::CStr};

server_local! {
    /// The server names the database only in the event that follows a load.
    static LAST_LOADED: Cell<Option<Deadline>> = Cell::new(None);
}

/// The earliest deadline of the value that was just loaded, if it was ours.
pub fn take_last_loaded() -> Option<Deadline> {
    LAST_LOADED.take()
}

/// `None` for a hash that is under no rule, and awaits none.
fn rule_to_store(key: &[u8], hash: &Hash, is_snapshot: bool) -> Option<StoredRule> {
    let rule = settings::expiry_streams().rule_for(key).cloned();
    if rule.is_none() && !hash.awaits_rule() {
        return None;
    }
    let kind = if is_snapshot && rule.is_some() { Kind::ToAdopt } else { Kind::ToAwait };
    Some(StoredRule { kind, rule })
}

fn read(io: &mut Io, version: i32) -> Result<Hash, String> {
    if version != codec::VERSION {
        let known = codec::VERSION;
        return Err(format!("its encoding version is {version}, and this hashttl reads {known}"));
    }
    let (mut hash, stored_rule) = stored_value::read(io)?;
    let Some(StoredRule { kind, rule }) = stored_rule else { return Ok(hash) };
    match (kind, io.source()) {
        (Kind::ToAdopt, Source::Stored) => {
            if let Some(rule) = &rule {
                rules::adopt(rule);
            }
        }
        (Kind::ToAdopt, Source::Client) => {
            return Err("RESTORE takes what DUMP gives, not a part of an RDB".into());
        }
        _ => rules::await_if_missing(&mut hash, &io.key(), rule.as_ref()),
    }
    Ok(hash)
}

pub struct TtlHashes;

impl Storage for TtlHashes {
    const NAME: &'static CStr = TYPE_NAME;
    const VERSION: i32 = codec::VERSION;

    fn save(io: &mut Io, hash: &Hash) {
        let stored_rule = rule_to_store(&io.key(), hash, io.is_snapshot());
        stored_value::write(io, hash, stored_rule.as_ref());
    }

    fn load(io: &mut Io, version: i32) -> Option<Hash> {
        match read(io, version) {
            Ok(hash) => {
                LAST_LOADED.set(Some(hash.first_visit()));
                Some(counted(hash))
            }
            Err(why) => {
                host::warn(&format!("cannot load a TTL hash: {why}"));
                None
            }
        }
    }

    fn rewrite(io: &mut Io, key: &Str, hash: &Hash) {
        let mut words = Vec::new();
        let mut left = hash.len();
        hash.for_each(|entry| {
            words.extend(propagation::triple(entry));
            left -= 1;
            if left == 0 || words.len() == 3 * propagation::BATCH {
                io.emit(propagation::SET, key, OwnedStr::borrow_all(&words));
                words.clear();
            }
        });
        if let Some(StoredRule { rule, .. }) = rule_to_store(key.bytes(), hash, true) {
            let text = rule.as_ref().map(Rule::text).unwrap_or_default();
            io.emit(propagation::RULE, key, &[&OwnedStr::new(&text)]);
        }
    }

    fn copy(hash: &Hash) -> Hash {
        counted(hash.clone())
    }

    fn arriving(db: Db, name: &[u8], hash: &Hash, how: Arrival) {
        moves::arriving(db, name);
        tracking::arriving(db, name, hash.first_visit(), how);
        background::notice_catalog();
    }

    fn unlinked(db: Db, name: &[u8], hash: &Hash) {
        tracking::unlinked(db, name, hash.first_visit());
        background::notice_catalog();
    }

    fn defragmenting(name: &[u8], mover: &mut Defrag) {
        catalog::relocate(name, mover);
    }

    fn free(hash: Hash) {
        STATS.hashes.add(-1);
        STATS.timed_fields.add(-(hash.timed_len() as i64));
    }
}
