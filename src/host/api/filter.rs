//! The command filter, which sees each command before the server looks it up.

use crate::host::{Ctx, OwnedStr, Str};
use redis_module::raw::{self, RedisModuleCommandFilterCtx};
use smallvec::SmallVec;
use std::{ffi::c_int, marker::PhantomData};

/// A command on its way in. A filter must not open keys.
#[derive(Clone, Copy)]
pub struct Incoming<'a>(*mut RedisModuleCommandFilterCtx, PhantomData<&'a ()>);

/// Sends a call to another command. It takes effect when the filter has returned, since replacing a
/// word frees the old one.
pub struct Redirect {
    pub name: OwnedStr,
    /// A replacement for the first argument.
    pub first_argument: Option<OwnedStr>,
}

impl Redirect {
    #[inline(always)]
    pub fn to(name: OwnedStr) -> Self {
        Self { name, first_argument: None }
    }
}

pub trait Filter {
    /// `None` leaves the call as it is.
    fn filter(command: Incoming) -> Option<Redirect>;
}

unsafe extern "C" fn callback<F: Filter>(command: *mut RedisModuleCommandFilterCtx) {
    let Some(redirect) = F::filter(Incoming(command, PhantomData)) else { return };
    // SAFETY: the command is valid, and nothing borrows its words any more. The server takes over one
    // reference to each new word.
    unsafe {
        let replace = api!(RedisModule_CommandFilterArgReplace);
        replace(command, 0, redirect.name.into_raw());
        if let Some(argument) = redirect.first_argument {
            replace(command, 1, argument.into_raw());
        }
    }
}

/// The filter outlives a failed load, so this comes after everything that can fail.
pub fn register<F: Filter>(ctx: Ctx) {
    let not_for_own_calls = raw::REDISMODULE_CMDFILTER_NOSELF as c_int;
    // SAFETY: the callback is static.
    unsafe {
        api!(RedisModule_RegisterCommandFilter)(ctx.raw(), Some(callback::<F>), not_for_own_calls)
    };
}

/// Whether [`Incoming::client`] knows the client. These hosts, 7.2 and later, are also the ones
/// that do not filter a command again after a pause.
pub fn sees_clients() -> bool {
    has!(RedisModule_CommandFilterGetClientId)
}

impl<'a> Incoming<'a> {
    pub fn len(self) -> usize {
        // SAFETY: the command is valid during the callback.
        unsafe { api!(RedisModule_CommandFilterArgsCount)(self.0) as usize }
    }

    /// Empty beyond the last word.
    #[inline(always)]
    pub fn word(self, index: usize) -> &'a [u8] {
        // SAFETY: the server checks the index, and its strings outlive the callback.
        unsafe {
            let word = hot_api!(RedisModule_CommandFilterArgGet)(self.0, index as c_int);
            if word.is_null() { &[] } else { Str::from_raw(word).bytes() }
        }
    }

    pub fn words_from(self, start: usize) -> impl Iterator<Item = &'a [u8]> {
        (start..self.len()).map(move |index| self.word(index))
    }

    pub fn client(self) -> Option<u64> {
        // SAFETY: the command is valid during the callback.
        unsafe { raw::RedisModule_CommandFilterGetClientId.map(|get| get(self.0)) }
    }

    /// The words after the name.
    pub fn args(self) -> SmallVec<[&'a Str; 8]> {
        let mut args = SmallVec::new();
        for at in 1..self.len() as c_int {
            // SAFETY: the index is below the count, and the strings outlive the callback.
            args.push(unsafe { Str::from_raw(api!(RedisModule_CommandFilterArgGet)(self.0, at)) });
        }
        args
    }
}
