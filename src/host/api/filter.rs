//! The command filter, which sees each command before the server looks it up.

use crate::host::{Ctx, OwnedStr, Str};
use redis_module::raw::{self, RedisModuleCommandFilterCtx};
use smallvec::SmallVec;
use std::ffi::c_int;

/// A command on its way in. A filter must not open keys, nor change the number of words.
#[derive(Clone, Copy)]
pub struct Incoming<'a>(*mut RedisModuleCommandFilterCtx, std::marker::PhantomData<&'a ()>);

pub trait Filter {
    fn filter(command: Incoming);
}

/// The filter outlives a failed load, so this comes after everything that can fail.
pub fn register<F: Filter>(ctx: Ctx) {
    unsafe extern "C" fn callback<F: Filter>(command: *mut RedisModuleCommandFilterCtx) {
        F::filter(Incoming(command, std::marker::PhantomData));
    }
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

    /// Empty beyond the last word. The name is valid only until it is replaced.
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
        // SAFETY: each index is below the count, and the strings outlive the callback.
        let word = |at| unsafe { Str::from_raw(api!(RedisModule_CommandFilterArgGet)(self.0, at)) };
        (1..self.len() as c_int).map(word).collect()
    }

    pub fn rename(self, name: &OwnedStr) {
        self.replace(0, name);
    }

    /// Whatever was borrowed from that word ends here.
    pub fn replace(self, index: usize, word: &OwnedStr) {
        // SAFETY: the server takes over one reference.
        unsafe { api!(RedisModule_CommandFilterArgReplace)(self.0, index as c_int, word.share()) };
    }
}
