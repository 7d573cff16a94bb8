//! HSETEX, in its two forms.

use super::arguments::{KEY, NUMFIELDS, NX, PAIRS, XX, block, keyword, one_of, times_or};
use super::call::{Call, Command};
use super::spec::{FIRST_TTL, GROW, HDEL, HSET, Route, Spec, timing};
use super::write::prepare_pairs;
use crate::error::Result;
use crate::hash::{Deadline, Ttl};
use crate::host::registration::{Arg, KeyUse::Update};
use crate::host::{Str, clock};
use crate::keyspace::Writer;
use crate::syntax::hsetex::{self, Dragonfly, Fields, Hsetex};

const SYNTAX: &[Arg] = &[
    KEY,
    one_of(c"key-condition", &[NX, XX]),
    one_of(c"condition", &[keyword(c"fnx", c"FNX"), keyword(c"fxx", c"FXX")]),
    one_of(c"expiration", &times_or(keyword(c"keepttl", c"KEEPTTL"))),
    block(c"fields", &[NUMFIELDS, PAIRS]).after(c"FIELDS"),
];

pub const COMMANDS: &[Command] = &[Spec {
    twin: Some(Route::Hsetex),
    stand_ins: &[HSET, HDEL],
    ..timing(c"hsetex", -6, GROW, Update)
}
.doc(SYNTAX, FIRST_TTL, c"Sets fields together with their TTL.")
.runs(hsetex)];

fn hsetex(call: &Call) -> Result<()> {
    let now = clock::now(call.ctx);
    // Unlike the other commands, this one reports bad arguments before WRONGTYPE.
    let request = hsetex::parse(call.rest(), now)?;
    let (mut hash, request) = call.writer_for(Ok(request), now)?;
    let (reply, pairs) = match request {
        Hsetex::Fields(request) => (set_all(&mut hash, &request)?.into(), request.pairs),
        Hsetex::Dragonfly(request) => (set_each(&mut hash, &request)?, request.pairs),
    };
    call.ctx.reply_integer(reply);
    hash.finish(pairs.iter().step_by(2).copied());
    Ok(())
}

/// Sets all the fields, or none. True if it did.
#[inline(always)]
fn set_all<'a>(hash: &mut Writer<'a>, request: &Fields<'a, &'a Str>) -> Result<bool> {
    let deadline = request.ttl.after(None);
    if deadline.is_set() {
        hash.admit_ttl()?;
    }
    prepare_pairs(hash, request.pairs)?;
    let pairs = request.pairs.chunks_exact(2);
    let key_as_wanted = request.key_exists.is_none_or(|wanted| wanted == hash.exists_for_caller());
    let fields_as_wanted = |wanted| pairs.clone().all(|pair| hash.has(pair[0]) == wanted);
    if !key_as_wanted || !request.fields_exist.is_none_or(fields_as_wanted) {
        return Ok(false);
    }
    if hash.ends_at_once(deadline) {
        pairs.clone().for_each(|pair| _ = hash.set(pair[0], pair[1], Ttl::CLEAR));
        pairs.for_each(|pair| _ = hash.end(pair[0]));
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
