//! SORT and SORT_RO, where a pattern names a field of a TTL hash. Any other call is the host's.

use super::arguments::{KEY, PATTERN, block, integer, keyword, one_of, string};
use super::call::{Call, Command};
use super::spec::{Nesting, Route, Spec, classic};
use crate::commands::c_library::{collate, sort_score};
use crate::host::handover::RunAs;
use crate::host::registration::{Arg, KeyUse};
use crate::host::{
    EventClass, Key, KeyKind, Open, Origin, OwnedStr, Reply, Str, ValueKey, authority, c_string,
    clock,
};
use crate::keyspace::{Reader, catalog, resend};
use crate::propagation;
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::TIMELESS;
use hashttl_core::syntax::sort::{Pattern, Sort};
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
    let ctx = call.ctx;
    // The host words the errors of a bad call, such as STORE in SORT_RO.
    let Some(sort) = Sort::parse(call.rest()) else { return leave_to_host(call) };
    if !sort.stores.is_empty() && !call.spec.has_more_keys() {
        return leave_to_host(call);
    }
    if !sort.gets.is_empty() || matches!(sort.by, Some(Pattern::Key { .. })) {
        call.request().require_every_key(call.spec.label(), &call.spec.categories())?;
    }
    // A primary propagates the word SORT only if its own native command has answered.
    if catalog::is_empty() || ctx.is_propagated() {
        return leave_to_host(call);
    }

    let key = Key::open(ctx, call.key(), authority::traceless(ctx));
    // A host that lists by its own SORT has nothing to check in the patterns, except in a cluster.
    let needs_host_check = !key.is_listed_by_sort() || ctx.is_cluster();
    let elements = key.elements(ctx, call.key());
    drop(key);
    let Some(elements) = elements else { return leave_to_host(call) };
    // The host orders a set for a script, but a nested call does not know that it serves one.
    let needs_order_for_script = sort.keeps_order && ctx.is_in_script();
    if !meets_ttl_hash(call, &sort, &elements) && !needs_order_for_script {
        return leave_to_host(call);
    }
    if needs_host_check {
        let reply = ask_host(call, &sort)?;
        if reply.root().is_error() {
            ctx.reply_with(reply.root());
            return Ok(());
        }
    }

    let elements = in_order(call, &sort, elements)?;
    let results = results_for(call, &sort, &elements[sort.window(elements.len())])?;
    if let Some(&at) = sort.stores.last() {
        return store(call, call.rest()[at], results);
    }
    ctx.reply_array(results.len());
    for value in results {
        ctx.reply_value(value.as_deref());
    }
    Ok(())
}

fn leave_to_host(call: &Call) -> Result<()> {
    call.delegate_to(call.spec.name, RunAs::Caller)
}

fn meets_ttl_hash(call: &Call, sort: &Sort, elements: &[Vec<u8>]) -> bool {
    for pattern in sort.by.iter().chain(&sort.gets) {
        if pattern.hash_prefix().is_none() {
            continue;
        }
        let mut names = elements.iter().filter_map(|element| pattern.key_for(element));
        if names.any(|name| catalog::is_listed(call.ctx.db(), &name)) {
            return true;
        }
    }
    false
}

/// Lets the host check the patterns against the cluster and the user's keys, in a call that sorts and
/// stores nothing.
fn ask_host(call: &Call, sort: &Sort) -> Result<Reply> {
    let mut words = vec![call.key()];
    for (at, word) in call.rest().iter().enumerate() {
        let belongs_to_store = sort.stores.contains(&at) || sort.stores.contains(&(at + 1));
        if !belongs_to_store {
            words.push(word);
        }
    }
    let no_work = [&b"BY"[..], b"nosort", b"LIMIT", b"0", b"0"].map(OwnedStr::new);
    words.extend(OwnedStr::borrow_all(&no_work));
    call.ctx.call_as_caller(call.spec.name, &words).ok_or_else(|| call.unavailable())
}

fn in_order(call: &Call, sort: &Sort, mut elements: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
    let is_stored = !sort.stores.is_empty();
    let mut by = sort.by.unwrap_or(Pattern::Itself);
    let mut alpha = sort.alpha;
    if sort.keeps_order {
        let kind = Key::open(call.ctx, call.key(), authority::traceless(call.ctx)).kind();
        if kind != KeyKind::Set {
            if sort.descending {
                elements.reverse();
            }
            return Ok(elements);
        }
        if !is_stored && !call.ctx.is_in_script() {
            return Ok(elements);
        }
        // A set has no order of its own that its copies would share, so it is sorted after all.
        by = Pattern::Itself;
        alpha = true;
    }

    let comparison = match (alpha, is_stored) {
        (false, _) => Comparison::Numbers,
        (true, true) => Comparison::Bytes,
        (true, false) => Comparison::Text,
    };
    let mut weighed = Vec::new();
    for (value, element) in look_up(call, by, &elements)?.into_iter().zip(elements) {
        weighed.push((Weight::of(value, comparison)?, element));
    }
    weighed.sort_by(|(left, left_element), (right, right_element)| {
        let mut order = left.compare(right);
        if order == Ordering::Equal && comparison == Comparison::Numbers {
            order = left_element.cmp(right_element);
        }
        if sort.descending { order.reverse() } else { order }
    });
    Ok(weighed.into_iter().map(|(_, element)| element).collect())
}

/// For each element in turn, what each GET finds.
fn results_for(call: &Call, sort: &Sort, elements: &[Vec<u8>]) -> Result<Vec<Value>> {
    let patterns = if sort.gets.is_empty() { &[Pattern::Itself] } else { &sort.gets[..] };
    let mut columns = Vec::new();
    for pattern in patterns {
        columns.push(look_up(call, *pattern, elements)?);
    }
    let mut results = Vec::new();
    for row in 0..elements.len() {
        for column in &mut columns {
            results.push(column[row].take());
        }
    }
    Ok(results)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Comparison {
    Numbers,
    /// A stored result must not depend on the locale.
    Bytes,
    Text,
}

/// What an element is sorted by.
enum Weight {
    Number(f64),
    Bytes(Vec<u8>),
    Text(CString),
    Missing,
}

impl Weight {
    fn of(value: Value, comparison: Comparison) -> Result<Self> {
        Ok(match (comparison, value) {
            (Comparison::Numbers, None) => Self::Number(0.0),
            (Comparison::Numbers, Some(value)) => {
                Self::Number(sort_score(&c_string(value)).ok_or(Error::NotASortScore)?)
            }
            (Comparison::Bytes, Some(value)) => Self::Bytes(value),
            (Comparison::Text, Some(value)) => Self::Text(c_string(value)),
            (_, None) => Self::Missing,
        })
    }

    fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(left), Self::Number(right)) => {
                left.partial_cmp(right).unwrap_or(Ordering::Equal)
            }
            (Self::Bytes(left), Self::Bytes(right)) => left.cmp(right),
            (Self::Text(left), Self::Text(right)) => collate(left, right),
            // One sort has one comparison, so at least one of the two is missing here.
            (Self::Missing, Self::Missing) => Ordering::Equal,
            (Self::Missing, _) => Ordering::Less,
            _ => Ordering::Greater,
        }
    }
}

/// What a pattern finds for each element.
fn look_up(call: &Call, pattern: Pattern, elements: &[Vec<u8>]) -> Result<Vec<Value>> {
    let field = match pattern {
        Pattern::Itself => return Ok(elements.iter().cloned().map(Some).collect()),
        Pattern::Constant => return Ok(vec![None; elements.len()]),
        Pattern::Key { field, .. } => field,
    };
    let names = elements.iter().filter_map(|element| pattern.key_for(element));
    let names: Vec<_> = names.map(|name| OwnedStr::new(&name)).collect();
    match field {
        Some(field) => read_fields(call, &names, &OwnedStr::new(field)),
        None => read_strings(call, &names),
    }
}

fn read_fields(call: &Call, names: &[OwnedStr], field: &Str) -> Result<Vec<Value>> {
    // A SORT that may store is a write, and a write that is run again does not consult the clock.
    let is_run_again = call.ctx.caller().origin.must_obey() && call.spec.has_more_keys();
    let now = if is_run_again { TIMELESS } else { clock::now(call.ctx) };
    let mut values = Vec::new();
    for name in names {
        match Reader::open_at(call.ctx, name, Open::Read, now) {
            Ok(hash) => values.push(hash.with_value(field, |value| value.map(Vec::from))),
            Err(Error::WrongType) => values.push(None),
            Err(error) => return Err(error),
        }
    }
    Ok(values)
}

/// It uses MGET, since reading a string through the key API would change its encoding.
fn read_strings(call: &Call, names: &[OwnedStr]) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    if names.is_empty() {
        return Ok(values);
    }
    let reply = call.ctx.call(c"MGET", OwnedStr::borrow_all(names));
    let reply = reply.ok_or(Error::Unavailable("mget"))?;
    if reply.root().items().len() != names.len() {
        return Err(Error::Unavailable("mget"));
    }
    for value in reply.root().items() {
        values.push(if value.is_null() { None } else { Some(value.bytes().into()) });
    }
    Ok(values)
}

/// A replica could not repeat the sort, since it depends on the clock. It gets the result.
fn store(call: &Call, name: &Str, results: Vec<Value>) -> Result<()> {
    let ctx = call.ctx;
    let caller = ctx.caller();
    let results: Vec<_> =
        results.into_iter().map(|value| OwnedStr::new(&value.unwrap_or_default())).collect();
    if !ctx.has_command(c"rpush") || !propagation::can_delete_keys() {
        return Err(Error::Unavailable("rpush"));
    }
    let mut key = ValueKey::new(Key::open(ctx, name, Open::Write));
    let existed = key.kind() != KeyKind::Missing;
    key.unlink();
    if let Some(list) = key.native() {
        for element in &results {
            list.list_push(element);
        }
    }
    key.close();
    ctx.reply_integer(results.len() as i64);
    if caller.by_module && caller.origin == Origin::Primary {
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
