//! What the host offers. A new host begins here.

use crate::state::server_local;
use std::{cell::Cell, ffi::CStr};

#[derive(Clone, Copy)]
pub struct Features {
    /// 6.x: no RESP3, ACL, arity or config API.
    pub legacy: bool,
    pub hrandfield: bool,
    /// Whether module values can be freed on a background thread.
    pub lazy_free: bool,
    /// Whether module commands can be in ACL categories.
    pub categories: bool,
    /// Whether a nested call can be checked against the caller's user without running.
    pub dry_runs: bool,
    /// Whether the host keeps a user's rules as they were given, and not as a set of commands.
    pub keeps_acl_rules: bool,
    /// Whether a key can be opened to read without counting as a hit or a miss.
    pub peeks_without_trace: bool,
    /// Whether the host has field TTLs of its own.
    pub field_ttls: bool,
    /// Whether a module may listen to keyspace events. From Valkey 8.1 on that can leave a client
    /// in the other database after MOVE or COPY, and so send its writes there.
    pub key_events: bool,
    /// Whether an ACL rule can name databases.
    pub database_rules: bool,
    /// Whether the host has `hide-user-data-from-log`.
    pub can_hide_user_data: bool,
    /// Whether HSCAN takes NOVALUES.
    pub novalues: bool,
    /// Whether the host has Valkey's import mode.
    pub import_mode: bool,
    /// Whether a nested call can run as the caller's user, and not only be checked against it.
    pub calls_as_user: bool,
    /// Whether every context shows that a script runs, and not only those of its own calls.
    pub flags_whole_scripts: bool,
    /// Whether INFO counts the calls that failed.
    pub counts_failures: bool,
    /// Whether the host's own EXPIRE has an error for a time that overflows.
    pub refuses_overflow: bool,
    /// Whether a call from another module can propagate effects. Before 6.2.2 that sends MULTI at
    /// once, and then may drop the EXEC.
    pub effects_under_modules: bool,
    /// Whether HSET counts as one change for each field, and not as one in all.
    pub counts_each_field_set: bool,
    /// Whether WAIT covers what was written for a client while it was blocked.
    pub counts_blocked_writes: bool,
    /// Whether a woken XREADGROUP is served, and propagates, even if a pause has begun.
    pub serves_readers_in_pauses: bool,
    /// Whether the clock for keys' own TTLs stands still for a command that makes nested calls.
    pub freezes_nested_clock: bool,
    /// Whether a config file without a `save` line leaves the default save points.
    pub saves_by_default: bool,
}

server_local! {
    static FEATURES: Cell<Features> = Cell::new(Features {
        legacy: false,
        hrandfield: false,
        lazy_free: false,
        categories: false,
        dry_runs: false,
        keeps_acl_rules: false,
        peeks_without_trace: false,
        field_ttls: false,
        key_events: false,
        database_rules: false,
        can_hide_user_data: false,
        novalues: false,
        import_mode: false,
        calls_as_user: false,
        flags_whole_scripts: false,
        counts_failures: false,
        refuses_overflow: false,
        effects_under_modules: false,
        counts_each_field_set: false,
        counts_blocked_writes: false,
        serves_readers_in_pauses: false,
        freezes_nested_clock: false,
        saves_by_default: false,
    });
}

pub(super) fn features() -> Features {
    FEATURES.get()
}

/// A function of the module API that is newer than our bindings, if the host has it.
///
/// # Safety
/// `F` is the type of a pointer to that function.
pub(super) unsafe fn function<F>(name: &CStr) -> Option<F> {
    let mut found: Option<F> = None;
    // SAFETY: `found` has room for a pointer, and the server leaves it alone if it has none.
    unsafe { api!(RedisModule_GetApi)(name.as_ptr(), (&raw mut found).cast()) };
    found
}

/// The server must have `RedisModule_GetServerVersion`.
pub(super) fn detect() {
    // SAFETY: the first function exists, and the second is never called.
    let (version, is_valkey) = unsafe {
        let marker = function::<unsafe extern "C" fn()>(c"ValkeyModule_Alloc");
        (api!(RedisModule_GetServerVersion)(), marker.is_some())
    };
    FEATURES.set(Features {
        legacy: !has!(RedisModule_SetCommandInfo),
        hrandfield: version >= 0x06_02_00,
        lazy_free: version >= 0x06_02_00,
        categories: has!(RedisModule_SetCommandACLCategories),
        dry_runs: version >= 0x07_02_00,
        keeps_acl_rules: version >= 0x07_02_00,
        peeks_without_trace: version >= 0x07_02_00,
        field_ttls: version >= if is_valkey { 0x09_00_00 } else { 0x07_04_00 },
        key_events: !is_valkey || version < 0x08_01_00,
        database_rules: is_valkey && version >= 0x09_01_00,
        can_hide_user_data: version >= if is_valkey { 0x08_00_00 } else { 0x07_04_00 },
        novalues: version >= if is_valkey { 0x08_00_00 } else { 0x07_04_00 },
        import_mode: is_valkey && version >= 0x08_01_00,
        calls_as_user: has!(RedisModule_SetContextUser),
        flags_whole_scripts: version >= 0x06_02_00,
        counts_failures: version >= 0x06_02_00,
        refuses_overflow: version >= 0x06_02_00,
        effects_under_modules: version >= 0x06_02_02,
        counts_each_field_set: version >= 0x06_02_00,
        counts_blocked_writes: version >= 0x07_00_0c,
        serves_readers_in_pauses: version < 0x07_02_00,
        freezes_nested_clock: version >= 0x06_02_07,
        saves_by_default: version >= 0x06_02_00,
    });
}
