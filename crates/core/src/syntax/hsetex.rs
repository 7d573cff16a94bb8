//! HSETEX, in the form of Redis and Valkey and in the form of Dragonfly.

use super::{Condition, Reordered, TimeForm, Words, integer, is, options_first};
use crate::error::{Error, Result};
use crate::hash::{Deadline, Millis, Ttl};

pub enum Hsetex<'a, A> {
    Fields(Fields<'a, A>),
    Dragonfly(Dragonfly<'a, A>),
}

/// `[NX | XX] [FNX | FXX] [EX | PX | EXAT | PXAT time | KEEPTTL] FIELDS n field value ...`
pub struct Fields<'a, A> {
    /// Whether the key must exist, or must not.
    pub key_exists: Option<bool>,
    /// Whether all the fields must exist, or none may.
    pub fields_exist: Option<bool>,
    pub ttl: Ttl,
    pub pairs: &'a [A],
}

/// `[NX] [KEEPTTL] seconds field value ...`
pub struct Dragonfly<'a, A> {
    pub skip_existing: bool,
    pub keep_ttl: bool,
    pub deadline: Deadline,
    pub pairs: &'a [A],
}

pub fn parse<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Result<Hsetex<'_, A>> {
    if let Some(request) = dragonfly(args, now) {
        return Ok(Hsetex::Dragonfly(request?));
    }
    match fields(args, now) {
        Ok(request) => Ok(Hsetex::Fields(request)),
        Err(error) => options_last(args, now).map(Hsetex::Fields).ok_or(error),
    }
}

fn options_last<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Option<Fields<'_, A>> {
    let Reordered { words, fields: pairs } = options_first(args, 2)?;
    let Fields { key_exists, fields_exist, ttl, .. } = fields(&words, now).ok()?;
    Some(Fields { key_exists, fields_exist, ttl, pairs })
}

/// Whether what follows a bare number is Redis's `[option ...] FIELDS n ...`. The caller then
/// forgot the unit, and does not mean a field that is named FIELDS.
fn goes_on_as_redis<A: AsRef<[u8]>>(args: &[A]) -> bool {
    let options = args.iter().take_while(|word| is_part_of_an_option(word.as_ref())).count();
    let [keyword, count, _, ..] = &args[options..] else { return false };
    is(keyword.as_ref(), "fields") && integer(count.as_ref()).is_ok()
}

fn is_part_of_an_option(word: &[u8]) -> bool {
    Condition::parse(word).is_some()
        || TimeForm::from_option(word).is_some()
        || ["fnx", "fxx", "keepttl", "persist"].iter().any(|option| is(word, option))
        || integer(word).is_ok()
}

/// `None` unless a number follows the options that Dragonfly knows, and fields follow that.
fn dragonfly<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Option<Result<Dragonfly<'_, A>>> {
    let mut words = Words(args);
    let mut skip_existing = false;
    let mut keep_ttl = false;
    let seconds = loop {
        match words.next()? {
            word if is(word, "nx") && !skip_existing => skip_existing = true,
            word if is(word, "keepttl") && !keep_ttl => keep_ttl = true,
            word => break word,
        }
    };
    let amount = integer(seconds).ok()?;
    let pairs = words.0;
    if goes_on_as_redis(pairs) {
        return None;
    }
    if pairs.is_empty() || pairs.len() % 2 == 1 {
        return Some(Err(Error::Arity));
    }
    if amount <= 0 {
        return Some(Err(Error::NotAnInteger));
    }
    let deadline = TimeForm::Seconds.deadline(seconds, now);
    Some(deadline.map(|deadline| Dragonfly { skip_existing, keep_ttl, deadline, pairs }))
}

fn fields<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Result<Fields<'_, A>> {
    if args.len() < 4 {
        return Err(Error::Arity);
    }
    let mut words = Words(args);
    let mut key_exists = None;
    let mut fields_exist = None;
    let mut ttl = None;
    loop {
        let word = words.required()?;
        if is(word, "fields") {
            break;
        }
        let form = TimeForm::from_option(word);
        if form.is_some() || is(word, "keepttl") {
            if ttl.is_some() {
                return Err(Error::TwoExpiryOptions);
            }
            ttl = Some(match form {
                Some(form) => Ttl::Set(form.deadline(words.required()?, now)?),
                None => Ttl::Keep,
            });
        } else if is(word, "fxx") || is(word, "fnx") {
            if fields_exist.is_some() {
                return Err(Error::TwoFieldConditions);
            }
            fields_exist = Some(is(word, "fxx"));
        } else if is(word, "xx") || is(word, "nx") {
            let exists = is(word, "xx");
            if key_exists.is_some_and(|earlier| earlier != exists) {
                return Err(Error::Syntax);
            }
            key_exists = Some(exists);
        } else {
            return Err(Error::UnknownArgument(word.into()));
        }
    }
    if words.0.len() < 3 {
        return Err(Error::Arity);
    }
    let count = integer(words.required()?).map_err(|_| Error::FieldCountInvalid)?;
    if count < 1 || count > i32::MAX.into() {
        return Err(Error::FieldCountInvalid);
    }
    if count as u64 * 2 != words.0.len() as u64 {
        return Err(Error::Arity);
    }
    Ok(Fields { key_exists, fields_exist, ttl: ttl.unwrap_or(Ttl::CLEAR), pairs: words.0 })
}
