//! The reads of many fields. On a plain hash the native command does the work.

use super::arguments::{COUNT, CURSOR, KEY, MATCH, block, integer, keyword};
use super::call::{Call, Command};
use super::spec::{HGETALL, LIST, LIST_RANDOM, PER_RESULT, Provided, Route, Spec, nesting};
use crate::host::registration::{Arg, KeyUse::Read};
use crate::host::{Builtin, Key, KeyKind, OwnedStr, Shape, authority, scripts};
use crate::state::stats::STATS;
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::{Live, is_own_cursor};
use hashttl_core::syntax::glob::Glob;
use hashttl_core::syntax::is;
use hashttl_core::syntax::listing::{self, RandomFields, ScanOptions};

/// HRANDFIELD with a negative count builds a reply of any size; this is where it stops.
const LARGEST_SAMPLE: usize = 512 << 20;
/// A plain hash of up to this many fields gives all its names at once, as a small one does in any case.
const NAMES_AT_ONCE: usize = 512;

const SAMPLE: Arg =
    block(c"options", &[integer(c"count"), keyword(c"withvalues", c"WITHVALUES").optional()])
        .optional();

pub const COMMANDS: &[Command] = &[
    nesting(c"hkeys", 2, LIST, Read)
        .doc(&[KEY], PER_RESULT, c"Lists the fields.")
        .runs(|call| list(call, |field, _| field)),
    nesting(c"hvals", 2, LIST, Read)
        .doc(&[KEY], PER_RESULT, c"Lists the values.")
        .runs(|call| list(call, |_, value| value)),
    nesting(c"hgetall", 2, LIST_RANDOM, Read)
        .doc(&[KEY], PER_RESULT, c"Lists the fields with their values.")
        .runs(hgetall),
    Spec {
        provided: Provided::Unless(Builtin::Hrandfield),
        vets_arguments: true,
        stand_ins: &[HGETALL],
        ..nesting(c"hrandfield", -2, LIST_RANDOM, Read)
    }
    .doc(&[KEY, SAMPLE], PER_RESULT, c"Picks fields at random.")
    .runs(hrandfield),
    Spec {
        twin: Some(Route::Hscan),
        vets_arguments: true,
        ..nesting(c"hscan", -3, LIST_RANDOM, Read)
    }
    .doc(
        &[KEY, CURSOR, MATCH, COUNT, keyword(c"novalues", c"NOVALUES").optional()],
        PER_RESULT,
        c"Walks through the fields with a cursor.",
    )
    .runs(hscan),
];

fn list(call: &Call, pick: for<'b> fn(&'b [u8], &'b [u8]) -> &'b [u8]) -> Result<()> {
    let mut key = call.reader()?;
    if let Some(live) = key.live() {
        call.ctx.reply_array(live.len());
        live.for_each(|field, value| call.ctx.reply_bytes(pick(field, value)));
    } else if !key.is_plain() || scripts::is_verbatim(call.ctx) {
        // The server sorts these two replies for such a script, which must run alike everywhere.
        let hash = key.copy_plain();
        let mut items = Vec::new();
        hash.for_each(|entry| items.push(pick(entry.field, entry.value)));
        items.sort_unstable();
        call.ctx.reply_list(&items);
    } else {
        drop(key);
        call.delegate()?;
    }
    Ok(())
}

fn hgetall(call: &Call) -> Result<()> {
    let mut key = call.reader()?;
    if key.is_plain() {
        drop(key);
        return call.delegate();
    }
    let live = key.live();
    let reply_pair = call.ctx.reply_pairs(Shape::Map, live.map_or(0, Live::len));
    if let Some(live) = live {
        live.for_each(reply_pair);
    }
    Ok(())
}

fn hrandfield(call: &Call) -> Result<()> {
    let request = listing::hrandfield(call.rest());
    // No limit on the client's output stops a nested call, nor any call on some hosts.
    let is_bounded = match &request {
        Ok(Some(request)) => fits(request, 0),
        _ => true,
    };
    let is_native = is_bounded && !call.spec.is_provided();
    if is_native && call.leave_unlisted_to_host() {
        return Ok(());
    }
    let request = request?;
    let mut key = call.reader()?;
    if let Some(live) = key.live() {
        sample(call, live, request)
    } else if key.is_plain() && !call.spec.is_provided() {
        drop(key);
        if is_native { call.delegate() } else { Err(Error::OutOfRange) }
    } else {
        sample(call, key.copy_plain().live(key.now), request)
    }
}

fn sample(call: &Call, live: Live, request: Option<RandomFields>) -> Result<()> {
    let Some(request) = request else {
        let mut picked = None;
        live.sample_repeating(1, |(field, _)| picked = Some(field));
        call.ctx.reply_value(picked);
        return Ok(());
    };
    let wanted = request.count.unsigned_abs() as usize;
    let repeats = request.count < 0 && !live.is_empty();
    if repeats && !sample_fits(live, &request) {
        return Err(Error::OutOfRange);
    }
    let count = if repeats { wanted } else { wanted.min(live.len()) };
    if request.with_values {
        let reply_pair = call.ctx.reply_pairs(Shape::Pairs, count);
        draw(live, &request, count, |(field, value)| reply_pair(field, value));
    } else {
        call.ctx.reply_array(count);
        draw(live, &request, count, |(field, _)| call.ctx.reply_bytes(field));
    }
    Ok(())
}

fn draw<'a>(
    live: Live<'a>,
    request: &RandomFields,
    count: usize,
    visit: impl FnMut((&'a [u8], &'a [u8])),
) {
    if request.count < 0 {
        live.sample_repeating(count, visit);
    } else {
        live.sample_distinct(count, visit);
    }
}

fn sample_fits(live: Live, request: &RandomFields) -> bool {
    // The size of a whole entry is known at once, while that of a name has to be sampled.
    if fits(request, live.bytes_an_entry()) {
        return true;
    }
    !request.with_values && fits(request, live.bytes_a_name())
}

/// Whether the reply stays within [`LARGEST_SAMPLE`]. One without repeats always does.
fn fits(request: &RandomFields, bytes_a_field: usize) -> bool {
    const FRAMING: i64 = 32;
    (-request.count).saturating_mul(bytes_a_field as i64 + FRAMING) <= LARGEST_SAMPLE as i64
}

fn hscan(call: &Call) -> Result<()> {
    let cursor = listing::cursor(call.args[1].bytes());
    // A cursor from before a release means nothing to the server.
    let is_foreign = cursor.as_ref().is_ok_and(|cursor| is_own_cursor(*cursor));
    let lacks_option = !Builtin::Novalues.exists()
        && call.args[2..].iter().any(|word| is(word.bytes(), "novalues"));
    if !is_foreign && !lacks_option && call.leave_unlisted_to_host() {
        return Ok(());
    }
    let cursor = cursor?;
    let key = Key::open(call.ctx, call.key(), authority::traceless(call.ctx));
    let plain_len = if key.kind() == KeyKind::Hash { Some(key.len()) } else { None };
    drop(key);
    if let Some(len) = plain_len {
        STATS.routed_plain.add(1);
        let options = listing::hscan_options(&call.args[2..])?;
        return scan_plain(call, if is_foreign { 0 } else { cursor }, &options, len);
    }
    let key = call.reader()?;
    let Some(hash) = key.ttl_hash() else {
        call.reply_scan(b"0", &[]);
        return Ok(());
    };
    let options = listing::hscan_options(&call.args[2..])?;
    let mut found = Vec::new();
    let next = hash.scan(cursor, options.count, key.now, |field, value| found.push([field, value]));
    reply_matching(call, next, &found, &options)
}

fn reply_matching(
    call: &Call,
    cursor: u64,
    found: &[[&[u8]; 2]],
    options: &ScanOptions,
) -> Result<()> {
    let mut glob = options.pattern.map(Glob::new);
    let mut items = Vec::new();
    for &[field, value] in found {
        if let Some(glob) = &mut glob {
            if !glob.matches(field)? {
                continue;
            }
        }
        items.push(field);
        if options.with_values {
            items.push(value);
        }
    }
    call.reply_scan(itoa::Buffer::new().format(cursor).as_bytes(), &items);
    Ok(())
}

/// Most hosts lack NOVALUES. There HKEYS is the only way to the names that copies no value.
fn scan_plain(call: &Call, cursor: u64, options: &ScanOptions, len: usize) -> Result<()> {
    if !options.with_values && cursor == 0 && len <= options.count.max(NAMES_AT_ONCE) {
        if let Some(names) = call.ctx.call(c"HKEYS", &[call.key()]) {
            let found: Vec<_> = names.root().items().map(|name| [name.bytes(), &[]]).collect();
            return reply_matching(call, 0, &found, options);
        }
    }
    let mut words = vec![
        OwnedStr::from_integer(cursor),
        OwnedStr::new(b"COUNT"),
        OwnedStr::from_integer(options.count),
    ];
    if let Some(pattern) = options.pattern {
        words.push(OwnedStr::new(b"MATCH"));
        words.push(OwnedStr::new(pattern));
    }
    let reply = call.ask_native(&[&[call.key()], OwnedStr::borrow_all(&words)].concat())?;
    match reply.as_scan() {
        Some((cursor, items)) => {
            let step = if options.with_values { 1 } else { 2 };
            call.reply_scan(cursor, &items.into_iter().step_by(step).collect::<Vec<_>>());
        }
        None => call.ctx.reply_with(reply.root()),
    }
    Ok(())
}
