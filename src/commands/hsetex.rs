//! HSETEX, in its two forms.

use super::arguments::{KEY, NUMFIELDS, NX, PAIRS, XX, block, keyword, one_of, times_or};
use super::call::{Call, Command};
use super::spec::{FIRST_TTL, GROW, HDEL, HSET, Route, Spec, timing};
use super::write::prepare_pairs;
use crate::host::registration::{Arg, KeyUse::Update};
use crate::host::{Str, clock};
use crate::keyspace::{Opened, Readiness, Writer};
use hashttl_core::error::Result;
use hashttl_core::hash::{Deadline, Ttl};
use hashttl_core::syntax::hsetex::{self, Dragonfly, Fields, Hsetex};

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
    match call.open_for(Ok(request), now)? {
        (key, Hsetex::Fields(request)) => set_all_or_none(call, key, &request),
        (key, Hsetex::Dragonfly(request)) => set_each(call, key, &request),
    }
}

/// The form of Redis, which replies whether it has set the fields.
#[inline(always)]
fn set_all_or_none<'a>(
    call: &Call,
    mut key: Opened<'a>,
    request: &Fields<'a, &'a Str>,
) -> Result<()> {
    let deadline = request.ttl.after(None);
    if deadline.is_set() {
        key.admit_ttl()?;
    }
    let mut hash = prepare_pairs(&mut key, request.pairs)?;
    let fields = request.pairs.iter().step_by(2).copied();

    let is_allowed = meets_conditions(&mut hash, request);
    if is_allowed && hash.ends_at_once(deadline) {
        // Redis announces both the write and the deletion.
        for pair in request.pairs.chunks_exact(2) {
            hash.set(pair[0], pair[1], Ttl::CLEAR);
        }
        for field in fields.clone() {
            hash.end(field);
        }
    } else if is_allowed && deadline.is_set() && request.pairs.len() == 2 && !hash.exists() {
        hash.create(request.pairs[0], request.pairs[1], deadline);
    } else if is_allowed {
        if deadline.is_set() && hash.convert()? == Readiness::MustWait {
            return call.wait_for_conversion(key);
        }
        for pair in request.pairs.chunks_exact(2) {
            hash.set(pair[0], pair[1], request.ttl);
        }
    }
    call.ctx.reply_integer(is_allowed.into());
    hash.finish(fields);
    Ok(())
}

#[inline(always)]
fn meets_conditions<'a>(hash: &mut Writer<'a>, request: &Fields<'a, &'a Str>) -> bool {
    if let Some(must_exist) = request.key_exists {
        if hash.exists_for_caller() != must_exist {
            return false;
        }
    }
    match request.fields_exist {
        Some(must_exist) => {
            request.pairs.iter().step_by(2).all(|field| hash.has(field) == must_exist)
        }
        None => true,
    }
}

/// The form of Dragonfly, which decides field by field, and replies how many are new.
fn set_each<'a>(call: &Call, mut key: Opened<'a>, request: &Dragonfly<'a, &'a Str>) -> Result<()> {
    key.admit_ttl()?;
    let mut hash = prepare_pairs(&mut key, request.pairs)?;
    let mut created = 0;
    for pair in request.pairs.chunks_exact(2) {
        let old = hash.deadline(pair[0]);
        if old.is_some() && request.skip_existing {
            continue;
        }
        // Only the first write can find a plain hash, so a call that waits has changed nothing.
        if hash.convert()? == Readiness::MustWait {
            return call.wait_for_conversion(key);
        }
        let keeps_ttl = request.keep_ttl && old.is_some_and(Deadline::is_set);
        let ttl = if keeps_ttl { Ttl::Keep } else { Ttl::Set(request.deadline) };
        if hash.set(pair[0], pair[1], ttl) {
            created += 1;
        }
    }
    call.ctx.reply_integer(created);
    hash.finish(request.pairs.iter().step_by(2).copied());
    Ok(())
}
