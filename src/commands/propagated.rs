//! The commands that a primary propagates.

use super::arguments::{FIELD, KEY, VALUE, block, integer, string};
use super::call::{Call, Command};
use super::field_ttl::{apply_deadline, convert_if_needed, prepare_deadline};
use super::spec::{
    CONSTANT, FIRST_TTL, GROW, HDEL, HPERSIST, HPEXPIREAT, HSET, PER_DEADLINE, Spec, WRITE, own,
};
use super::write;
use crate::host::registration::{Arg, KeyUse::Delete, KeyUse::Inspect, KeyUse::Update};
use crate::host::streams::Id;
use crate::host::{Builtin, PROBE, Str};
use crate::keyspace::streams::delivery::ExpiryStream;
use crate::keyspace::streams::repeat::{Delivered, Delivery};
use crate::keyspace::streams::{older_replicas, rules};
use crate::keyspace::{Opened, Readiness};
use crate::propagation::{DEADLINE, DEL, EXPIRE, EXPIRE_RUN, RULE, SET};
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::Ttl;
use hashttl_core::syntax::propagated;
use hashttl_core::syntax::stream_rules::Rule;

const TIME: Arg = integer(c"deadline");

pub const COMMANDS: &[Command] = &[
    Spec { requires: &[HSET, HDEL, HPEXPIREAT], ..own(SET, -5, GROW, Some(Update)) }
        .doc(
            &[KEY, block(c"data", &[FIELD, VALUE, TIME]).repeated()],
            FIRST_TTL,
            c"For replication and the AOF: sets fields with their deadlines.",
        )
        .runs(set),
    Spec { requires: &[HDEL, HPEXPIREAT, HPERSIST], ..own(DEADLINE, -4, WRITE, Some(Update)) }
        .doc(
            &[KEY, TIME, FIELD.repeated()],
            FIRST_TTL,
            c"For replication and the AOF: sets the deadline of fields.",
        )
        .runs(deadline),
    Spec { requires: &[HDEL], ..own(DEL, -3, WRITE, Some(Delete)) }
        .doc(
            &[KEY, FIELD.repeated()],
            PER_DEADLINE,
            c"For replication and the AOF: deletes fields.",
        )
        .runs(del),
    own(EXPIRE, -7, "write", Some(Delete))
        .doc(
            &[
                KEY,
                string(c"stream"),
                string(c"id"),
                integer(c"length"),
                block(c"data", &[FIELD, TIME]).repeated(),
            ],
            PER_DEADLINE,
            c"For replication and the AOF: moves expired fields into a stream.",
        )
        .runs(expire),
    own(EXPIRE_RUN, -7, "write", Some(Update))
        .doc(
            &[
                KEY,
                string(c"id"),
                integer(c"length"),
                block(c"data", &[string(c"hash"), FIELD, TIME]).repeated(),
            ],
            PER_DEADLINE,
            c"For replication and the AOF: moves expired fields of several hashes into a stream.",
        )
        .runs(expire_run),
    own(RULE, 3, "write fast", Some(Update))
        .doc(
            &[KEY, string(c"rule")],
            CONSTANT,
            c"For replication and the AOF: names the rule that a hash is under.",
        )
        .runs(rule),
    own(PROBE, 2, "write fast no-monitor no-slowlog", Some(Inspect))
        .doc(&[KEY], CONSTANT, c"For the module's own use.")
        .runs(probe),
];

/// Only the primary and the AOF may reach a native hash that could have TTLs of the host's.
pub(super) fn open<'a>(call: &Call<'a>) -> Result<Opened<'a>> {
    let key = call.open()?;
    if Builtin::FieldTtls.exists() && key.is_plain() && !key.origin().must_obey() {
        return Err(Error::HostHasFieldTtls);
    }
    Ok(key)
}

fn set(call: &Call) -> Result<()> {
    let deadlines = propagated::triple_deadlines(call.rest())?;
    let mut key = open(call)?;
    key.admit_ttl()?;
    key.check_room(deadlines.len())?;
    let mut hash = key.prepare_to_replace(call.rest().iter().step_by(3).copied())?;
    if deadlines.len() == 1 && deadlines[0].is_set() && !hash.exists() {
        hash.create(call.args[1], call.args[2], deadlines[0]);
    } else {
        if hash.convert()? == Readiness::MustWait {
            return call.wait_for_conversion(key);
        }
        for (triple, deadline) in call.rest().chunks_exact(3).zip(deadlines) {
            // An unchanged deadline is no occasion for `hexpire`.
            let is_unchanged = hash.deadline(triple[0]) == Some(deadline);
            hash.set(
                triple[0],
                triple[1],
                if is_unchanged { Ttl::Keep } else { Ttl::Set(deadline) },
            );
        }
    }
    hash.pass_on_as_it_came();
    call.ctx.reply_status(c"OK");
    hash.finish(call.rest().iter().step_by(3).copied());
    Ok(())
}

fn deadline(call: &Call) -> Result<()> {
    let deadline = propagated::deadline(call.args[1].bytes())?;
    let fields = &call.args[2..];
    let mut key = open(call)?;
    if !deadline.is_set() {
        // On a plain hash this changes nothing, and is how a primary announces a conversion.
        key.expect_conversion();
    }
    let mut hash = prepare_deadline(&mut key, fields, deadline)?;
    if convert_if_needed(&mut hash, fields, deadline, |_| true)? == Readiness::MustWait {
        return call.wait_for_conversion(key);
    }
    for field in fields {
        apply_deadline(&mut hash, field, deadline);
    }
    hash.pass_on_as_it_came();
    call.ctx.reply_status(c"OK");
    hash.finish(fields.iter().copied());
    Ok(())
}

fn del(call: &Call) -> Result<()> {
    let mut key = open(call)?;
    let mut hash = key.prepare_to_replace(call.rest().iter().copied())?;
    write::remove_all(&mut hash, call.rest());
    hash.pass_on_as_it_came();
    call.ctx.reply_status(c"OK");
    hash.finish(call.rest().iter().copied());
    Ok(())
}

/// The length to trim a stream to. A negative one says that it was not trimmed.
fn stream_len(word: &Str) -> Result<Option<usize>> {
    let len = hashttl_core::syntax::integer(word.bytes())?;
    Ok(usize::try_from(len).ok())
}

fn delivered<'a>(field: &'a Str, deadline_word: &'a Str) -> Result<Delivered<'a>> {
    let deadline = propagated::deadline(deadline_word.bytes())?;
    Ok(Delivered { field, deadline, deadline_word })
}

/// It writes to a key that it does not declare, and so is not for clients.
fn expire(call: &Call) -> Result<()> {
    if !call.ctx.is_propagated() {
        return Err(Error::NotForClients);
    }
    let [_, stream, first_id, len, pairs @ ..] = call.args else { return Err(Error::Arity) };
    let mut delivery = Delivery {
        stream: ExpiryStream::named(stream.bytes()),
        first_id: Id::parse(first_id.bytes()).ok_or(Error::Syntax)?,
        len: stream_len(len)?,
        fields: Vec::with_capacity(pairs.len() / 2),
    };
    for pair in pairs.chunks(2) {
        let &[field, deadline_word] = pair else { return Err(Error::Arity) };
        delivery.fields.push(delivered(field, deadline_word)?);
    }
    let mut key = call.open()?;
    call.ctx.pass_on_to_own_aof();
    key.without_preparing().repeat_delivery(delivery);
    drop(key);
    call.ctx.reply_status(c"OK");
    Ok(())
}

/// It does what one [`expire`] for each of its timers would do. Its hashes share the stream's slot.
fn expire_run(call: &Call) -> Result<()> {
    if !call.ctx.is_propagated() {
        return Err(Error::NotForClients);
    }
    let [stream, first_id, len, triples @ ..] = call.args else { return Err(Error::Arity) };
    let stream = ExpiryStream::named(stream.bytes());
    let mut id = Id::parse(first_id.bytes()).ok_or(Error::Syntax)?;
    let len = stream_len(len)?;
    let mut deliveries = Vec::with_capacity(triples.len() / 3);
    for triple in triples.chunks(3) {
        let &[key, field, deadline_word] = triple else { return Err(Error::Arity) };
        let fields = vec![delivered(field, deadline_word)?];
        deliveries
            .push((key, Delivery { stream: stream.clone(), first_id: id, len: None, fields }));
        id = id.next();
    }
    if let Some((_, last)) = deliveries.last_mut() {
        last.len = len;
    }

    older_replicas::note_run(call.ctx);
    call.ctx.pass_on_to_own_aof();
    // A key of another type must not cost the other hashes their entries.
    let mut outcome = Ok(());
    for (name, delivery) in deliveries {
        match Opened::new(call.ctx, name, None) {
            Ok(mut key) => key.without_preparing().repeat_delivery(delivery),
            Err(error) => outcome = Err(error),
        }
    }
    outcome?;
    call.ctx.reply_status(c"OK");
    Ok(())
}

fn rule(call: &Call) -> Result<()> {
    if !call.ctx.is_propagated() {
        return Err(Error::NotForClients);
    }
    match Rule::parse_optional(call.args[1].bytes()).map_err(|_| Error::Syntax)? {
        Some(rule) => {
            rules::adopt(&rule);
            // The key may have got another type before the primary sent this.
            if let Ok(mut key) = call.open() {
                key.without_preparing().stop_awaiting_rule();
            }
        }
        None => call.open()?.without_preparing().await_rule(),
    }
    call.ctx.pass_on_to_own_aof();
    call.ctx.reply_status(c"OK");
    Ok(())
}

/// The module calls this to see whether the server lets a call on the key through. From the primary
/// or the AOF, its argument states the rules of `expiry-streams`.
fn probe(call: &Call) -> Result<()> {
    if call.ctx.is_propagated() {
        let was_statement = rules::follow_statement(call.ctx, call.args[0].bytes());
        if was_statement {
            call.ctx.pass_on_to_own_aof();
        }
    }
    call.ctx.reply_status(c"OK");
    Ok(())
}
