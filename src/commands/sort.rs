//! SORT and SORT_RO, where a pattern names a field of a TTL hash. Any other call is the host's.

use super::arguments::{KEY, PATTERN, block, integer, keyword, one_of, string};
use super::call::{Call, Command};
use super::spec::{Nesting, Route, Spec, classic};
use crate::error::{Error, Result};
use crate::hash::TIMELESS;
use crate::host::handover::RunAs;
use crate::host::registration::{Arg, KeyUse};
use crate::host::{
    EventClass, Key, KeyKind, Open, Origin, OwnedStr, Str, authority, c_string, clock,
};
use crate::keyspace::{Reader, catalog, resend};
use crate::propagation;
use crate::syntax::sort::{Pattern, Sort};
use std::cmp::Ordering;
use std::ffi::{CStr, CString};

const BY: Arg = PATTERN.after(c"BY").optional();
const LIMIT: Arg =
    block(c"limit", &[integer(c"offset"), integer(c"count")]).after(c"LIMIT").optional();
const GET: Arg = string(c"get-pattern").after(c"GET").optional().repeated();
const ORDER: Arg = one_of(c"order", &[keyword(c"asc", c"ASC"), keyword(c"desc", c"DESC")]);
const ALPHA: Arg = keyword(c"sorting", c"ALPHA").optional();
const STORE: Arg = string(c"destination").after(c"STORE").optional();
const COMPLEXITY: &CStr = c"O(N log N) for N elements";

const fn sorting(name: &'static CStr, flags: &'static str) -> Spec {
    Spec {
        twin: Some(Route::Sort),
        nesting: Nesting::Always("no-monitor"),
        groups: "set sortedset list dangerous",
        ..classic(name, -2, flags, KeyUse::Read)
    }
}

pub const COMMANDS: &[Command] = &[
    sorting(c"sort", "write deny-oom getkeys-api")
        .doc(
            &[KEY, BY, LIMIT, GET, ORDER, ALPHA, STORE],
            COMPLEXITY,
            c"Sorts elements, by or with fields of hashes with TTLs.",
        )
        .runs(|call| if call.ctx.is_asking_for_keys() { declare_keys(call) } else { sort(call) }),
    sorting(c"sort_ro", "readonly")
        .doc(
            &[KEY, BY, LIMIT, GET, ORDER, ALPHA],
            COMPLEXITY,
            c"Sorts elements as SORT does, and stores nothing.",
        )
        .runs(sort),
];

type Value = Option<Vec<u8>>;

fn declare_keys(call: &Call) -> Result<()> {
    let (_, options) = call.args.split_first().ok_or(Error::Arity)?;
    call.ctx.declare_key(1, KeyUse::Read);
    if let Some(at) = Sort::parse(options).and_then(|sort| sort.stores.last().copied()) {
        call.ctx.declare_key(at + 2, KeyUse::Overwrite);
    }
    Ok(())
}

fn sort(call: &Call) -> Result<()> {
    let (ctx, spec) = (call.ctx, call.spec);
    let request =
        Sort::parse(call.rest()).filter(|sort| sort.stores.is_empty() || spec.has_more_keys());
    if request
        .as_ref()
        .is_some_and(|sort| !sort.gets.is_empty() || matches!(sort.by, Some(Pattern::Key { .. })))
    {
        call.request().require_every_key(spec.label(), &spec.categories())?;
    }
    // What a primary sent as SORT, its own command has answered.
    let request = request.filter(|_| !catalog::is_empty() && !ctx.is_propagated());
    let key = request.as_ref().map(|_| Key::open(ctx, call.key(), authority::traceless(ctx)));
    // Such a host has nothing to check in the patterns, except in a cluster.
    let is_checked = key.as_ref().is_some_and(Key::is_used_by_listing) && !ctx.is_cluster();
    let elements = key.and_then(|key| key.elements(ctx, call.key()));
    // The host orders a set for a script, but a nested call does not know that it serves one.
    let is_ours = |(sort, elements): &(Sort, Vec<_>)| {
        meets_ttl_hash(call, sort, elements) || sort.keeps_order && ctx.is_in_script()
    };
    let Some((sort, elements)) = request.zip(elements).filter(is_ours) else {
        return call.delegate_to(spec.name, RunAs::Caller);
    };
    if !is_checked && !host_agrees(call, &sort)? {
        return Ok(());
    }
    let mut elements = in_order(call, &sort, elements)?;
    let elements: Vec<_> = elements.drain(sort.window(elements.len())).collect();
    let patterns = if sort.gets.is_empty() { &[Pattern::Itself] } else { &sort.gets[..] };
    let columns = patterns
        .iter()
        .map(|pattern| look_up(call, *pattern, &elements))
        .collect::<Result<Vec<_>>>()?;
    let results = (0..elements.len())
        .flat_map(|row| columns.iter().map(move |column| column[row].as_deref()));
    match sort.stores.last() {
        Some(&at) => store(
            call,
            call.rest()[at],
            results.map(|value| OwnedStr::new(value.unwrap_or_default())).collect(),
        ),
        None => {
            ctx.reply_array(elements.len() * columns.len());
            results.for_each(|value| ctx.reply_value(value));
            Ok(())
        }
    }
}

fn meets_ttl_hash(call: &Call, sort: &Sort, elements: &[Vec<u8>]) -> bool {
    let patterns =
        sort.by.iter().chain(&sort.gets).filter(|pattern| pattern.hash_prefix().is_some());
    let mut names =
        patterns.flat_map(|pattern| elements.iter().filter_map(|element| pattern.key_for(element)));
    names.any(|name| catalog::is_listed(call.ctx.db(), &name))
}

/// Lets the host check the patterns, against the cluster and the user's keys, in a call that sorts
/// and stores nothing. False if it refused, and the caller has its error.
fn host_agrees(call: &Call, sort: &Sort) -> Result<bool> {
    let is_store = |at: usize| sort.stores.contains(&at) || sort.stores.contains(&(at + 1));
    let options =
        call.rest().iter().enumerate().filter(|(at, _)| !is_store(*at)).map(|(_, word)| *word);
    let nothing = [&b"BY"[..], b"nosort", b"LIMIT", b"0", b"0"].map(OwnedStr::new);
    let words: Vec<_> =
        [call.key()].into_iter().chain(options).chain(nothing.iter().map(|word| &**word)).collect();
    let reply =
        call.ctx.call_as_caller(call.spec.name, &words).ok_or_else(|| call.unavailable())?;
    if reply.root().is_error() {
        call.ctx.reply_with(reply.root());
    }
    Ok(!reply.root().is_error())
}

fn in_order(call: &Call, sort: &Sort, mut elements: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
    let is_stored = !sort.stores.is_empty();
    let (by, alpha) = if !sort.keeps_order {
        (sort.by.unwrap_or(Pattern::Itself), sort.alpha)
    } else if Key::open(call.ctx, call.key(), authority::traceless(call.ctx)).kind() != KeyKind::Set
    {
        if sort.descending {
            elements.reverse();
        }
        return Ok(elements);
    } else if is_stored || call.ctx.is_in_script() {
        // A set has no order of its own that its copies would share.
        (Pattern::Itself, true)
    } else {
        return Ok(elements);
    };
    let weights =
        look_up(call, by, &elements)?.into_iter().map(|value| Weight::of(value, alpha, is_stored));
    let mut weighed: Vec<_> =
        weights.collect::<Result<Vec<_>>>()?.into_iter().zip(elements).collect();
    weighed.sort_by(|(left, left_element), (right, right_element)| {
        let order = left
            .compare(right)
            .then_with(|| if alpha { Ordering::Equal } else { left_element.cmp(right_element) });
        if sort.descending { order.reverse() } else { order }
    });
    Ok(weighed.into_iter().map(|(_, element)| element).collect())
}

/// What an element is sorted by.
enum Weight {
    Number(f64),
    /// Compared as bytes, so that a stored result does not depend on the locale.
    Bytes(Vec<u8>),
    Text(CString),
    Missing,
}

impl Weight {
    fn of(value: Value, alpha: bool, is_stored: bool) -> Result<Self> {
        Ok(match value {
            None if alpha => Self::Missing,
            None => Self::Number(0.0),
            Some(value) if !alpha => Self::Number(
                crate::float::sort_score(&c_string(value)).ok_or(Error::NotASortScore)?,
            ),
            Some(value) if is_stored => Self::Bytes(value),
            Some(value) => Self::Text(c_string(value)),
        })
    }

    fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(left), Self::Number(right)) => {
                left.partial_cmp(right).unwrap_or(Ordering::Equal)
            }
            (Self::Bytes(left), Self::Bytes(right)) => left.cmp(right),
            (Self::Text(left), Self::Text(right)) => {
                // SAFETY: both end with NUL.
                unsafe { libc::strcoll(left.as_ptr(), right.as_ptr()) }.cmp(&0)
            }
            _ => matches!(other, Self::Missing).cmp(&matches!(self, Self::Missing)),
        }
    }
}

/// What a pattern finds for each element.
fn look_up(call: &Call, pattern: Pattern, elements: &[Vec<u8>]) -> Result<Vec<Value>> {
    let names = elements
        .iter()
        .filter_map(|element| pattern.key_for(element))
        .map(|name| OwnedStr::new(&name));
    match pattern {
        Pattern::Itself => Ok(elements.iter().cloned().map(Some).collect()),
        Pattern::Constant => Ok(vec![None; elements.len()]),
        Pattern::Key { field: Some(field), .. } => {
            let must_obey = call.ctx.caller().origin.must_obey() && call.spec.has_more_keys();
            let (field, now) =
                (OwnedStr::new(field), if must_obey { TIMELESS } else { clock::now(call.ctx) });
            let read = |name: OwnedStr| match Reader::open_at(call.ctx, &name, Open::Read, now) {
                Err(Error::WrongType) => Ok(None),
                hash => Ok(hash?.with_value(&field, |value| value.map(Vec::from))),
            };
            names.map(read).collect()
        }
        // Reading a string through the key API would change its encoding.
        Pattern::Key { field: None, .. } if elements.is_empty() => Ok(Vec::new()),
        Pattern::Key { field: None, .. } => {
            let reply = call.ctx.call(c"MGET", OwnedStr::borrow_all(&names.collect::<Vec<_>>()));
            let reply = reply
                .filter(|reply| reply.root().items().len() == elements.len())
                .ok_or(Error::Unavailable("mget"))?;
            Ok(reply
                .root()
                .items()
                .map(|value| (!value.is_null()).then(|| value.bytes().into()))
                .collect())
        }
    }
}

/// A replica could not repeat the sort, since it depends on the clock. It gets the result.
fn store(call: &Call, name: &Str, results: Vec<OwnedStr>) -> Result<()> {
    let (ctx, caller) = (call.ctx, call.ctx.caller());
    if !ctx.has_command(c"rpush") || !propagation::can_delete_keys() {
        return Err(Error::Unavailable("rpush"));
    }
    let mut key = Key::open(ctx, name, Open::Write);
    let existed = key.kind() != KeyKind::Missing;
    key.unlink();
    results.iter().for_each(|element| key.list_push(element));
    key.close();
    ctx.reply_integer(results.len() as i64);
    if caller.nested && caller.origin == Origin::Primary {
        resend::plan_key(ctx.db(), name.bytes());
    }
    if existed || !results.is_empty() {
        if caller.can_send_effects(ctx) {
            propagation::send(ctx, c"UNLINK", name, &[]);
            propagation::send_batches(ctx, c"RPUSH", name, &results, 1);
        }
        ctx.signal_modified(name);
        let (class, event) = if results.is_empty() {
            (EventClass::Generic, c"del")
        } else {
            (EventClass::List, c"sortstore")
        };
        ctx.notify(class, event, name);
    }
    Ok(())
}
