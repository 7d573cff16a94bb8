//! The commands that take `FIELDS numfields field ...`.

use super::{Condition, Reordered, TimeForm, Words, integer, is, options_first};
use crate::error::{Error, Result};
use crate::hash::{Deadline, Millis, Ttl};

pub struct Expire<'a, A> {
    pub deadline: Deadline,
    pub condition: Option<Condition>,
    pub fields: &'a [A],
}

/// HEXPIRE, HPEXPIRE, HEXPIREAT and HPEXPIREAT.
pub fn expire<A: AsRef<[u8]>>(args: &[A], form: TimeForm, now: Millis) -> Result<Expire<'_, A>> {
    match expire_in_order(args, form, now) {
        Ok(request) => Ok(request),
        Err(error) => expire_with_options_last(args, form, now).ok_or(error),
    }
}

fn expire_with_options_last<A: AsRef<[u8]>>(
    args: &[A],
    form: TimeForm,
    now: Millis,
) -> Option<Expire<'_, A>> {
    // The time is no option, and must come right after the key.
    if is(args.first()?.as_ref(), "fields") {
        return None;
    }
    let Reordered { words, fields } = options_first(args, 1)?;
    let Expire { deadline, condition, .. } = expire_in_order(&words, form, now).ok()?;
    Some(Expire { deadline, condition, fields })
}

fn expire_in_order<A: AsRef<[u8]>>(
    args: &[A],
    form: TimeForm,
    now: Millis,
) -> Result<Expire<'_, A>> {
    let mut words = Words(args);
    let deadline = form.deadline(words.required()?, now)?;
    let mut word = words.required()?;
    let condition = Condition::parse(word);
    if condition.is_some() {
        word = words.required()?;
    }
    let fields = counted(word, words, || Error::ExpireFieldCountNotPositive)?;
    Ok(Expire { deadline, condition, fields })
}

/// HTTL and its relatives, HPERSIST and HGETDEL.
pub fn fields<A: AsRef<[u8]>>(args: &[A]) -> Result<&[A]> {
    let mut words = Words(args);
    counted(words.required()?, words, || Error::FieldCountNotPositive)
}

pub fn hgetex<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Result<(Ttl, &[A])> {
    match hgetex_in_order(args, now) {
        Ok(request) => Ok(request),
        Err(error) => hgetex_with_options_last(args, now).ok_or(error),
    }
}

fn hgetex_with_options_last<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Option<(Ttl, &[A])> {
    let Reordered { words, fields } = options_first(args, 1)?;
    let (ttl, _) = hgetex_in_order(&words, now).ok()?;
    Some((ttl, fields))
}

fn hgetex_in_order<A: AsRef<[u8]>>(args: &[A], now: Millis) -> Result<(Ttl, &[A])> {
    let mut words = Words(args);
    let option = words.required()?;
    if let Some(form) = TimeForm::from_option(option) {
        let deadline = form.deadline(words.required()?, now)?;
        if words.0.len() < 2 {
            return Err(Error::Arity);
        }
        Ok((Ttl::Set(deadline), fields(words.0)?))
    } else if is(option, "persist") {
        Ok((Ttl::CLEAR, fields(words.0)?))
    } else {
        Ok((Ttl::Keep, fields(args)?))
    }
}

/// Reads the count and the fields, after the `keyword` that should be FIELDS.
fn counted<'a, A: AsRef<[u8]>>(
    keyword: &[u8],
    mut words: Words<'a, A>,
    not_positive: impl FnOnce() -> Error,
) -> Result<&'a [A]> {
    if !is(keyword, "fields") {
        return Err(Error::FieldsKeyword);
    }
    match integer(words.required()?) {
        Ok(count @ 1..) if count as u64 == words.0.len() as u64 => Ok(words.0),
        Ok(1..) => Err(Error::FieldCountMismatch),
        _ => Err(not_positive()),
    }
}
