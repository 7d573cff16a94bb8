//! How TTL hashes are saved, loaded, rewritten, copied and freed.

use crate::background;
use crate::hash::{Deadline, Hash, codec};
use crate::host::datatype::Storage;
use crate::host::events::Arrival;
use crate::host::{self, Db, Defrag, Io, OwnedStr, ServerLocal, Str};
use crate::keyspace::{TYPE_NAME, catalog, counted, moves, tracking};
use crate::propagation;
use crate::stats::STATS;
use std::{cell::Cell, ffi::CStr};

/// The server names the database only in the event that follows a load.
static LAST_LOADED: ServerLocal<Cell<Option<Deadline>>> = ServerLocal::new(Cell::new(None));

/// The earliest deadline of the value that was just loaded, if it was ours.
pub fn take_last_loaded() -> Option<Deadline> {
    LAST_LOADED.take()
}

pub struct TtlHashes;

impl Storage for TtlHashes {
    const NAME: &'static CStr = TYPE_NAME;
    const VERSION: i32 = codec::VERSION;

    fn save(io: &mut Io, hash: &Hash) {
        io.save_count(hash.len() as u64);
        codec::encode(hash, |chunk| io.save_bytes(chunk));
    }

    fn load(io: &mut Io, version: i32) -> Option<Hash> {
        let loaded = if version == codec::VERSION {
            codec::decode(io.load_count(), || io.load_bytes()).map_err(String::from)
        } else {
            Err(format!(
                "its encoding version is {version}, and this hashttl reads {}",
                codec::VERSION
            ))
        };
        let hash =
            loaded.map_err(|why| host::warn(&format!("cannot load a TTL hash: {why}"))).ok()?;
        LAST_LOADED.set(Some(hash.earliest()));
        Some(counted(hash))
    }

    fn rewrite(io: &mut Io, key: &Str, hash: &Hash) {
        let (mut words, mut left) = (Vec::new(), hash.len());
        hash.for_each(|entry| {
            words.extend(propagation::triple(entry));
            left -= 1;
            if left == 0 || words.len() == 3 * propagation::BATCH {
                io.emit(propagation::SET, key, OwnedStr::borrow_all(&words));
                words.clear();
            }
        });
    }

    fn copy(hash: &Hash) -> Hash {
        counted(hash.clone())
    }

    fn arriving(db: Db, name: &[u8], hash: &Hash, how: Arrival) {
        moves::arriving(db, name);
        tracking::arriving(db, name, hash.earliest(), how);
        background::notice_catalog();
    }

    fn unlinked(db: Db, name: &[u8], hash: &Hash) {
        tracking::unlinked(db, name, hash.earliest());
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
