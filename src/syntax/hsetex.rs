//! HSETEX, in the form of Redis and Valkey and in the form of Dragonfly.

use super::{Condition, TimeForm, Words, integer, is, options_first};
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
    match dragonfly(args, now) {
        Some(request) => request.map(Hsetex::Dragonfly),
        None => fields(args, now)
            .or_else(|error| options_last(args, now).ok_or(error))
            .map(Hsetex::Fields),
    }
}

fn options_last<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Option<Fields<'_, A>> {
    let (words, pairs) = options_first(args, 2)?;
    let Fields { key_exists, fields_exist, ttl, .. } = fields(&words, now).ok()?;
    Some(Fields { key_exists, fields_exist, ttl, pairs })
}

/// Whether what follows a bare number is Redis's `[option ...] FIELDS n ...`. The caller then
/// forgot the unit, and does not mean a field that is named FIELDS.
fn goes_on_as_redis<A: AsRef<[u8]>>(args: &[A]) -> bool {
    let is_option = |word: &[u8]| {
        let others = ["fnx", "fxx", "keepttl", "persist"];
        Condition::parse(word).is_some()
            || TimeForm::from_option(word).is_some()
            || others.iter().any(|option| is(word, option))
            || integer(word).is_ok()
    };
    match &args[args.iter().take_while(|word| is_option(word.as_ref())).count()..] {
        [keyword, count, _, ..] => {
            is(keyword.as_ref(), "fields") && integer(count.as_ref()).is_ok()
        }
        _ => false,
    }
}

/// `None` unless a number follows the options that Dragonfly knows, and fields follow that.
fn dragonfly<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Option<Result<Dragonfly<'_, A>>> {
    let mut words = Words(args);
    let (mut skip_existing, mut keep_ttl) = (false, false);
    let seconds = loop {
        match words.next()? {
            word if is(word, "nx") && !skip_existing => skip_existing = true,
            word if is(word, "keepttl") && !keep_ttl => keep_ttl = true,
            word => break word,
        }
    };
    let amount = integer(seconds).ok().filter(|_| !goes_on_as_redis(words.0))?;
    let pairs = words.0;
    Some(if pairs.is_empty() || pairs.len() % 2 == 1 {
        Err(Error::Arity)
    } else if amount <= 0 {
        Err(Error::NotAnInteger)
    } else {
        let deadline = TimeForm::Seconds.deadline(seconds, now);
        deadline.map(|deadline| Dragonfly { skip_existing, keep_ttl, deadline, pairs })
    })
}

fn fields<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Result<Fields<'_, A>> {
    if args.len() < 4 {
        return Err(Error::Arity);
    }
    let mut words = Words(args);
    let (mut key_exists, mut fields_exist, mut ttl) = (None, None, None);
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
            if fields_exist.replace(is(word, "fxx")).is_some() {
                return Err(Error::TwoFieldConditions);
            }
        } else if is(word, "xx") || is(word, "nx") {
            let exists = is(word, "xx");
            if key_exists.replace(exists) == Some(!exists) {
                return Err(Error::Syntax);
            }
        } else {
            return Err(Error::UnknownArgument(word.into()));
        }
    }
    if words.0.len() < 3 {
        return Err(Error::Arity);
    }
    let count =
        integer(words.required()?).ok().filter(|count| (1..=i32::MAX.into()).contains(count));
    if count.ok_or(Error::FieldCountInvalid)? as u64 * 2 != words.0.len() as u64 {
        return Err(Error::Arity);
    }
    Ok(Fields { key_exists, fields_exist, ttl: ttl.unwrap_or(Ttl::CLEAR), pairs: words.0 })
}
