//! The reads of many fields. On a plain hash the native command does the work.

use super::Call;
use crate::error::{Error, Result};
use crate::hash::{Hash, is_own_cursor};
use crate::host::{OwnedStr, Shape, scripts};
use crate::keyspace::Reader;
use crate::syntax::glob::Glob;
use crate::syntax::listing::{self, RandomFields, ScanOptions};

/// HRANDFIELD with a negative count builds a reply of any size; this is where it stops.
const LARGEST_SAMPLE: usize = 512 << 20;

pub fn hkeys(call: &Call) -> Result<()> {
    list(call, |field, _| field)
}

pub fn hvals(call: &Call) -> Result<()> {
    list(call, |_, value| value)
}

fn list(call: &Call, pick: for<'b> fn(&'b [u8], &'b [u8]) -> &'b [u8]) -> Result<()> {
    let key = call.reader()?;
    if let Some(hash) = key.ttl_hash() {
        call.ctx.reply_array(key.len());
        hash.for_each_live(key.now, |field, value| call.ctx.reply_bytes(pick(field, value)));
    } else if !key.is_plain() || scripts::is_verbatim(call.ctx) {
        // The server sorts these two replies for such a script, which must run alike everywhere.
        let (hash, mut items) = (key.copy_plain(), Vec::new());
        hash.for_each(|entry| items.push(pick(entry.field, entry.value)));
        items.sort_unstable();
        call.ctx.reply_list(&items);
    } else {
        drop(key);
        call.delegate(Shape::Flat)?;
    }
    Ok(())
}

pub fn hgetall(call: &Call) -> Result<()> {
    let key = call.reader()?;
    if key.is_plain() {
        drop(key);
        return call.delegate(Shape::Map);
    }
    let reply_pair = call.ctx.reply_pairs(Shape::Map, key.len());
    if let Some(hash) = key.ttl_hash() {
        hash.for_each_live(key.now, reply_pair);
    }
    Ok(())
}

pub fn hrandfield(call: &Call) -> Result<()> {
    let request = listing::hrandfield(call.rest())?;
    let key = call.reader()?;
    if key.is_plain() && !call.spec.is_provided() {
        request.as_ref().map_or(Ok(()), |request| check_sample_size(request, 0))?;
        drop(key);
        return call.delegate(if request.is_some_and(|request| request.with_values) {
            Shape::Pairs
        } else {
            Shape::Flat
        });
    }
    match key.ttl_hash() {
        Some(hash) => sample(call, &key, hash, request),
        None => sample(call, &key, &key.copy_plain(), request),
    }
}

fn sample(call: &Call, key: &Reader, hash: &Hash, request: Option<RandomFields>) -> Result<()> {
    let Some(request) = request else {
        let mut picked = None;
        hash.sample_repeating(1, key.now, |(field, _)| picked = Some(field));
        call.ctx.reply_value(picked);
        return Ok(());
    };
    let (wanted, live) = (request.count.unsigned_abs() as usize, hash.live_len(key.now));
    let repeats = request.count < 0 && live > 0;
    if repeats {
        check_sample_size(&request, hash.memory() / hash.len())?;
    }
    let count = if repeats { wanted } else { wanted.min(live) };
    let reply_pair = request.with_values.then(|| call.ctx.reply_pairs(Shape::Pairs, count));
    if reply_pair.is_none() {
        call.ctx.reply_array(count);
    }
    let reply = |(field, value)| match &reply_pair {
        Some(reply_pair) => reply_pair(field, value),
        None => call.ctx.reply_bytes(field),
    };
    if repeats {
        hash.sample_repeating(count, key.now, reply)
    } else {
        hash.sample_distinct(count, key.now, reply)
    }
    Ok(())
}

fn check_sample_size(request: &RandomFields, bytes_a_field: usize) -> Result<()> {
    const FRAMING: i64 = 32;
    let bytes = (-request.count).saturating_mul(bytes_a_field as i64 + FRAMING);
    if bytes <= LARGEST_SAMPLE as i64 { Ok(()) } else { Err(Error::OutOfRange) }
}

pub fn hscan(call: &Call) -> Result<()> {
    let cursor = listing::cursor(call.args[1].bytes())?;
    let key = call.reader()?;
    if !key.exists() {
        reply_scan(call, b"0", &[]);
        return Ok(());
    }
    let options = listing::hscan_options(&call.args[2..])?;
    let Some(hash) = key.ttl_hash() else {
        drop(key);
        // A cursor from before a release means nothing to the server.
        return scan_plain(call, if is_own_cursor(cursor) { 0 } else { cursor }, &options);
    };
    let mut found = Vec::new();
    let next = hash.scan(cursor, options.count, key.now, |field, value| found.push([field, value]));
    let (mut glob, mut items) = (options.pattern.map(Glob::new), Vec::new());
    for pair in &found {
        if glob.as_mut().map_or(Ok(true), |glob| glob.matches(pair[0]))? {
            items.extend(&pair[..if options.with_values { 2 } else { 1 }]);
        }
    }
    reply_scan(call, itoa::Buffer::new().format(next).as_bytes(), &items);
    Ok(())
}

/// Most hosts lack NOVALUES, so the values are dropped here.
fn scan_plain(call: &Call, cursor: u64, options: &ScanOptions) -> Result<()> {
    let mut words = vec![
        OwnedStr::from_integer(cursor),
        OwnedStr::new(b"COUNT"),
        OwnedStr::from_integer(options.count),
    ];
    words.extend(
        options
            .pattern
            .into_iter()
            .flat_map(|pattern| [OwnedStr::new(b"MATCH"), OwnedStr::new(pattern)]),
    );
    let args = [&[call.key()], OwnedStr::borrow_all(&words)].concat();
    let reply = call.ask_native(&args)?;
    match reply.as_scan() {
        Some((cursor, items)) => {
            let step = if options.with_values { 1 } else { 2 };
            reply_scan(call, cursor, &items.into_iter().step_by(step).collect::<Vec<_>>());
        }
        None => call.ctx.reply_with(reply.root()),
    }
    Ok(())
}

pub fn reply_scan(call: &Call, cursor: &[u8], items: &[&[u8]]) {
    call.ctx.reply_array(2);
    call.ctx.reply_bytes(cursor);
    call.ctx.reply_list(items);
}
