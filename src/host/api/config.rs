//! Settings under CONFIG GET and CONFIG SET, on 7.0 and later.

use crate::host::{Ctx, ERR, OK, OwnedStr, ServerLocal, Str, c_string, features};
use redis_module::raw::{self, RedisModuleString};
use std::cell::RefCell;
use std::ffi::{c_char, c_int, c_void};

pub struct Setting {
    pub name: &'static str,
    pub changeable: bool,
    pub get: fn() -> Vec<u8>,
    /// Changes nothing, and says what it expects, if the value is bad.
    pub set: fn(&[u8]) -> Result<(), &'static str>,
}

/// The server copies a value after the getter returns, and leaves it to the module.
static LAST_VALUE: ServerLocal<RefCell<Option<OwnedStr>>> = ServerLocal::new(RefCell::new(None));

/// The current values become the defaults; a line in the config file overrides its default.
pub fn register(ctx: Ctx, settings: &'static [Setting]) -> Result<(), String> {
    if features().legacy {
        return Ok(());
    }
    // SAFETY: the server copies the strings, and each setting is static.
    let accepted = unsafe {
        settings.iter().all(|setting| {
            let (name, default) = (c_string(setting.name), c_string((setting.get)()));
            let flags = if setting.changeable { 0 } else { raw::REDISMODULE_CONFIG_IMMUTABLE };
            let setting = std::ptr::from_ref(setting).cast_mut().cast();
            api!(RedisModule_RegisterStringConfig)(
                ctx.raw(),
                name.as_ptr(),
                default.as_ptr(),
                flags,
                Some(get),
                Some(set),
                None,
                setting,
            ) == OK
        }) && api!(RedisModule_LoadConfigs)(ctx.raw()) == OK
    };
    accepted.then_some(()).ok_or_else(|| "a `hashttl.` setting in the config file is bad".into())
}

unsafe extern "C" fn get(_: *const c_char, setting: *mut c_void) -> *mut RedisModuleString {
    // SAFETY: the pointer is the one that was registered.
    let setting = unsafe { &*setting.cast::<Setting>() };
    LAST_VALUE.borrow_mut().insert(OwnedStr::new(&(setting.get)())).raw()
}

unsafe extern "C" fn set(
    _: *const c_char,
    value: *mut RedisModuleString,
    setting: *mut c_void,
    error: *mut *mut RedisModuleString,
) -> c_int {
    // SAFETY: the pointer is the one that was registered, and the server frees the error.
    unsafe {
        let Err(why) = ((*setting.cast::<Setting>()).set)(Str::from_raw(value).bytes()) else {
            return OK;
        };
        error.write(OwnedStr::new(why.as_bytes()).share());
    }
    ERR
}

/// Whether CONFIG REWRITE saves the settings.
pub fn is_saved() -> bool {
    !features().legacy
}
