//! The command filter, which sees each command before the server looks it up.

use super::{Ctx, OwnedStr, ServerLocal, Str, features};
use redis_module::raw::{self, RedisModuleCommandFilterCtx};
use std::{cell::Cell, ffi::c_int};

/// A command on its way in. A filter must not open keys, nor change the number of words.
#[derive(Clone, Copy)]
pub struct Incoming<'a>(*mut RedisModuleCommandFilterCtx, std::marker::PhantomData<&'a ()>);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Unchecked,
    Known,
    Foreign,
}

static LAYOUT: ServerLocal<Cell<Layout>> = ServerLocal::new(Cell::new(Layout::Unchecked));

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
#[inline]
pub fn sees_clients() -> bool {
    has!(RedisModule_CommandFilterGetClientId)
}

impl<'a> Incoming<'a> {
    #[inline]
    pub fn len(self) -> usize {
        // SAFETY: the command is valid during the callback.
        unsafe { api!(RedisModule_CommandFilterArgsCount)(self.0) as usize }
    }

    /// Empty beyond the last word. The name is valid only until it is replaced.
    #[inline(always)]
    pub fn word(self, index: usize) -> &'a [u8] {
        self.quick_word(index).unwrap_or_else(|| self.word_by_api(index))
    }

    /// A short word, read in place where the layout is known. The two calls into the server that
    /// this spares would cost every command, GET included, about one part in a hundred.
    #[inline(always)]
    pub fn quick_word(self, index: usize) -> Option<&'a [u8]> {
        if LAYOUT.get() != Layout::Known || index > 0 && index >= self.len() {
            return None;
        }
        // SAFETY: the layout was checked, and a command has a name and `len` words.
        unsafe { self.word_in_place(index) }
    }

    /// # Safety
    /// The word exists. The context starts with the array of words, and a word's second field
    /// points to its bytes, behind a header whose last byte tells its type.
    #[inline(always)]
    unsafe fn word_in_place(self, index: usize) -> Option<&'a [u8]> {
        const ONE_BYTE_LENGTH: u8 = 1;
        // SAFETY: the caller's promise; that type of header starts with the length.
        unsafe {
            let word = self.0.cast::<*const *const *const u8>().read().add(index).read();
            let bytes = word.add(1).read();
            (bytes.sub(1).read() == ONE_BYTE_LENGTH)
                .then(|| std::slice::from_raw_parts(bytes, bytes.sub(3).read().into()))
        }
    }

    /// Redis 6.0 to 7.2 and Valkey up to 8 all have that layout; the API has to confirm it.
    #[cold]
    fn check_layout(self, name: &[u8]) {
        // SAFETY: only those hosts are read in place, and every command has a name.
        let in_place = (!features().field_ttls && size_of::<usize>() == 8)
            .then(|| unsafe { self.word_in_place(0) });
        match in_place {
            Some(None) => {}
            Some(Some(found)) if std::ptr::eq(found, name) => LAYOUT.set(Layout::Known),
            _ => LAYOUT.set(Layout::Foreign),
        }
    }

    #[inline(never)]
    fn word_by_api(self, index: usize) -> &'a [u8] {
        // SAFETY: the server checks the index, and its strings outlive the callback.
        let word = unsafe {
            let word = api!(RedisModule_CommandFilterArgGet)(self.0, index as c_int);
            if word.is_null() { &[] } else { Str::from_raw(word).bytes() }
        };
        if index == 0 && LAYOUT.get() == Layout::Unchecked {
            self.check_layout(word);
        }
        word
    }

    #[inline]
    pub fn client(self) -> Option<u64> {
        // SAFETY: the command is valid during the callback.
        unsafe { raw::RedisModule_CommandFilterGetClientId.map(|get| get(self.0)) }
    }

    #[inline]
    pub fn rename(self, name: &OwnedStr) {
        // SAFETY: the server takes over one reference.
        unsafe { api!(RedisModule_CommandFilterArgReplace)(self.0, 0, name.share()) };
    }
}
