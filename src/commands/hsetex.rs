//! HSETEX, in its two forms.

use super::{Call, write::prepare_pairs};
use crate::error::Result;
use crate::hash::{Deadline, Ttl};
use crate::host::{Str, clock};
use crate::keyspace::Writer;
use crate::syntax::hsetex::{self, Dragonfly, Fields, Hsetex};

pub fn hsetex(call: &Call) -> Result<()> {
    let now = clock::now(call.ctx);
    let request = hsetex::parse(call.rest(), now)?;
    let mut hash = call.writer_at(now)?;
    let reply = match request {
        Hsetex::Fields(request) => set_all(&mut hash, &request)?.into(),
        Hsetex::Dragonfly(request) => set_each(&mut hash, &request)?,
    };
    call.ctx.reply_integer(reply);
    Ok(())
}

/// Sets all the fields, or none. True if it did.
#[inline]
fn set_all<'a>(hash: &mut Writer<'a>, request: &Fields<'a, &'a Str>) -> Result<bool> {
    let deadline = request.ttl.after(None);
    if deadline.is_set() {
        hash.admit_ttl()?;
    }
    prepare_pairs(hash, request.pairs)?;
    let pairs = request.pairs.chunks_exact(2);
    let key_as_wanted = request.key_exists.is_none_or(|wanted| wanted == hash.exists());
    let fields_as_wanted = |wanted| pairs.clone().all(|pair| hash.has(pair[0]) == wanted);
    if !key_as_wanted || !request.fields_exist.is_none_or(fields_as_wanted) {
        return Ok(false);
    }
    if deadline.is_due(hash.now) {
        pairs.clone().for_each(|pair| _ = hash.set(pair[0], pair[1], Ttl::CLEAR));
        pairs.for_each(|pair| _ = hash.remove(pair[0]));
    } else {
        if deadline.is_set() {
            hash.convert()?;
        }
        pairs.for_each(|pair| _ = hash.set(pair[0], pair[1], request.ttl));
    }
    Ok(true)
}

/// Decides field by field, and counts the new ones.
fn set_each<'a>(hash: &mut Writer<'a>, request: &Dragonfly<'a, &'a Str>) -> Result<i64> {
    hash.admit_ttl()?;
    prepare_pairs(hash, request.pairs)?;
    let mut created = 0;
    for pair in request.pairs.chunks_exact(2) {
        let old = hash.deadline(pair[0]);
        if old.is_none() || !request.skip_existing {
            let keeps = request.keep_ttl && old.is_some_and(Deadline::is_set);
            hash.convert()?;
            created += i64::from(hash.set(
                pair[0],
                pair[1],
                if keeps { Ttl::Keep } else { Ttl::Set(request.deadline) },
            ));
        }
    }
    Ok(created)
}
