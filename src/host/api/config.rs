//! Settings under CONFIG GET and CONFIG SET, on 7.0 and later.

use crate::host::{Ctx, ERR, OK, OwnedStr, Str, c_string, features};
use redis_module::raw::{self, RedisModuleString};
use std::ffi::{c_char, c_int, c_void};

/// One of the settings that an `S` holds.
pub struct Setting<S> {
    pub name: &'static str,
    pub changeable: bool,
    pub get: fn(&S) -> Vec<u8>,
    /// Changes nothing, and says what it expects, if the value is bad.
    pub set: fn(&S, &[u8]) -> Result<(), &'static str>,
}

/// What the callbacks get.
struct Bound<S: 'static> {
    values: &'static S,
    setting: &'static Setting<S>,
    /// The server copies a value after the getter returns, and leaves it to the module.
    last_value: Option<OwnedStr>,
}

/// The current values become the defaults; a line in the config file overrides its default.
pub fn register<S>(
    ctx: Ctx,
    values: &'static S,
    settings: &'static [Setting<S>],
) -> Result<(), String> {
    if features().legacy {
        return Ok(());
    }
    const REFUSAL: &str = "a `hashttl.` setting in the config file is bad";
    for setting in settings {
        let name = c_string(setting.name);
        let default = c_string((setting.get)(values));
        let flags = if setting.changeable { 0 } else { raw::REDISMODULE_CONFIG_IMMUTABLE };
        let bound = Box::into_raw(Box::new(Bound { values, setting, last_value: None }));
        // SAFETY: the server copies the strings, and `bound` is never freed.
        let status = unsafe {
            api!(RedisModule_RegisterStringConfig)(
                ctx.raw(),
                name.as_ptr(),
                default.as_ptr(),
                flags,
                Some(get::<S>),
                Some(set::<S>),
                None,
                bound.cast(),
            )
        };
        if status != OK {
            return Err(REFUSAL.into());
        }
    }
    // SAFETY: the context is that of the load.
    if unsafe { api!(RedisModule_LoadConfigs)(ctx.raw()) } != OK {
        return Err(REFUSAL.into());
    }
    Ok(())
}

unsafe extern "C" fn get<S: 'static>(
    _: *const c_char,
    setting: *mut c_void,
) -> *mut RedisModuleString {
    // SAFETY: the pointer is the one that was registered.
    let Bound { values, setting, last_value } = unsafe { &mut *setting.cast::<Bound<S>>() };
    last_value.insert(OwnedStr::new(&(setting.get)(values))).raw()
}

unsafe extern "C" fn set<S: 'static>(
    _: *const c_char,
    value: *mut RedisModuleString,
    setting: *mut c_void,
    error: *mut *mut RedisModuleString,
) -> c_int {
    // SAFETY: the pointer is the one that was registered, and the server frees the error.
    unsafe {
        let Bound { values, setting, .. } = &*setting.cast::<Bound<S>>();
        let Err(why) = (setting.set)(values, Str::from_raw(value).bytes()) else {
            return OK;
        };
        error.write(OwnedStr::new(why.as_bytes()).into_raw());
    }
    ERR
}

/// Whether CONFIG REWRITE saves the settings.
pub fn can_be_saved() -> bool {
    !features().legacy
}
