//! The settings, which are load arguments, CONFIG parameters and HASHTTL.CONFIG names alike.

use crate::host::config;
use crate::state::server_local;
use hashttl_core::rule_book::RuleBook;
use hashttl_core::syntax::stream_rules::Rules;
use hashttl_core::syntax::{integer, is};
use std::cell::{Cell, Ref, RefCell, RefMut};

pub struct Settings {
    active_expire: Cell<bool>,
    expire_cpu_percent: Cell<u32>,
    /// Some of `SUBKEY_LETTERS`, in their order.
    subkey_events: RefCell<Vec<u8>>,
    key_prefixes: RefCell<Vec<Vec<u8>>>,
    acl_sync: Cell<bool>,
    report_version: RefCell<Vec<u8>>,
    convert_at_once: Cell<usize>,
    expiry_streams: RefCell<RuleBook>,
    /// 0 stands for no bound.
    expiry_stream_maxlen: Cell<usize>,
    expiry_stream_trim: Cell<Trim>,
    /// Names joined by commas.
    trusted_modules: RefCell<Vec<u8>>,
    /// Whether a setting that decides which twins are in use has been set.
    twins_changed: Cell<bool>,
}

/// Which entries may go when a stream is above `expiry-stream-maxlen`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trim {
    Acknowledged,
    Oldest,
}

server_local! {
    pub static CURRENT: Settings = Settings::new();
}

/// The value of `convert-at-once` that turns the background conversion off.
pub const ALWAYS: usize = usize::MAX;

const SUBKEY_LETTERS: &[u8] = b"STIV";

pub type Setting = config::Setting<Settings>;

pub const ALL: &[Setting] = &[
    Setting {
        name: "active-expire",
        changeable: true,
        get: |all| yes_or_no(all.active_expire.get()),
        set: |all, value| {
            all.active_expire.set(switch(value)?);
            Ok(())
        },
    },
    Setting {
        name: "expire-cpu-percent",
        changeable: true,
        get: |all| all.expire_cpu_percent.get().to_string().into(),
        set: |all, value| {
            let Some(percent @ 1..=100) = count(value) else {
                return Err("it must be a number from 1 to 100");
            };
            all.expire_cpu_percent.set(percent as u32);
            Ok(())
        },
    },
    Setting {
        name: "subkey-events",
        changeable: true,
        get: |all| all.subkey_events.borrow().clone(),
        set: |all, value| {
            let letters = if is(value, "none") { &[] } else { value };
            if !letters.iter().all(|letter| SUBKEY_LETTERS.contains(letter)) {
                return Err("it must be letters of STIV, or none");
            }
            let in_order = SUBKEY_LETTERS.iter().filter(|known| letters.contains(known));
            all.subkey_events.replace(in_order.copied().collect());
            Ok(())
        },
    },
    Setting {
        name: "key-prefixes",
        changeable: false,
        get: |all| all.key_prefixes.borrow().join(&b','),
        set: |all, value| {
            let prefixes: Vec<_> = value.split(|&byte| byte == b',').map(Vec::from).collect();
            if !value.is_empty()
                && prefixes.iter().any(|prefix| prefix.is_empty() || prefix.contains(&0))
            {
                return Err(
                    "it must be prefixes joined by commas, none of them empty or with a zero byte",
                );
            }
            all.key_prefixes.replace(if value.is_empty() { Vec::new() } else { prefixes });
            Ok(())
        },
    },
    Setting {
        name: "acl-sync",
        changeable: true,
        get: |all| yes_or_no(all.acl_sync.get()),
        set: |all, value| {
            all.acl_sync.set(switch(value)?);
            all.twins_changed.set(true);
            Ok(())
        },
    },
    Setting {
        name: "report-version",
        changeable: true,
        get: |all| all.report_version.borrow().clone(),
        set: |all, value| {
            let version = if is(value, "none") { &[] } else { value };
            if !version.is_empty() && !is_version(version) {
                return Err("it must be a version such as 7.4.0, or none");
            }
            all.report_version.replace(version.into());
            all.twins_changed.set(true);
            Ok(())
        },
    },
    Setting {
        name: "convert-at-once",
        changeable: true,
        get: |all| match all.convert_at_once.get() {
            ALWAYS => "always".into(),
            fields => fields.to_string().into(),
        },
        set: |all, value| {
            let fields = if is(value, "always") { Some(ALWAYS) } else { count(value) };
            all.convert_at_once.set(fields.ok_or("it must be a number of fields, or always")?);
            Ok(())
        },
    },
    Setting {
        name: "expiry-streams",
        changeable: true,
        get: |all| all.expiry_streams.borrow().setting(),
        set: |all, value| all.expiry_streams.borrow_mut().configure(value),
    },
    Setting {
        name: "expiry-stream-maxlen",
        changeable: true,
        get: |all| all.expiry_stream_maxlen.get().to_string().into(),
        set: |all, value| {
            all.expiry_stream_maxlen
                .set(count(value).ok_or("it must be a number of entries, or 0 for no bound")?);
            Ok(())
        },
    },
    Setting {
        name: "expiry-stream-trim",
        changeable: true,
        get: |all| match all.expiry_stream_trim.get() {
            Trim::Acknowledged => "acknowledged".into(),
            Trim::Oldest => "oldest".into(),
        },
        set: |all, value| {
            if is(value, "acknowledged") {
                all.expiry_stream_trim.set(Trim::Acknowledged);
            } else if is(value, "oldest") {
                all.expiry_stream_trim.set(Trim::Oldest);
            } else {
                return Err("it must be acknowledged or oldest");
            }
            Ok(())
        },
    },
    Setting {
        name: "trusted-modules",
        changeable: true,
        get: |all| all.trusted_modules.borrow().clone(),
        set: |all, value| {
            let names = if is(value, "none") { &[] } else { value };
            if !names.is_empty() && !names.split(|&byte| byte == b',').all(is_module_name) {
                return Err("it must be names of modules joined by commas, or none");
            }
            all.trusted_modules.replace(names.into());
            Ok(())
        },
    },
];

fn is_module_name(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(u8::is_ascii_graphic)
}

fn count(value: &[u8]) -> Option<usize> {
    integer(value).ok()?.try_into().ok()
}

fn yes_or_no(on: bool) -> Vec<u8> {
    if on { "yes" } else { "no" }.into()
}

fn switch(value: &[u8]) -> Result<bool, &'static str> {
    if is(value, "yes") {
        Ok(true)
    } else if is(value, "no") {
        Ok(false)
    } else {
        Err("it must be yes or no")
    }
}

fn is_version(text: &[u8]) -> bool {
    let parts: Vec<_> = text.split(|&byte| byte == b'.').collect();
    parts.len() == 3 && parts.iter().all(|part| count(part).is_some_and(|number| number < 1000))
}

fn find(name: &[u8]) -> Result<&'static Setting, String> {
    let setting = ALL.iter().find(|setting| is(name, setting.name));
    setting.ok_or_else(|| format!("unknown setting '{}'", name.escape_ascii()))
}

impl Settings {
    pub const fn new() -> Self {
        Self {
            active_expire: Cell::new(true),
            expire_cpu_percent: Cell::new(25),
            subkey_events: RefCell::new(Vec::new()),
            key_prefixes: RefCell::new(Vec::new()),
            acl_sync: Cell::new(true),
            report_version: RefCell::new(Vec::new()),
            convert_at_once: Cell::new(65_536),
            expiry_streams: RefCell::new(RuleBook::new()),
            expiry_stream_maxlen: Cell::new(1_000_000),
            expiry_stream_trim: Cell::new(Trim::Acknowledged),
            trusted_modules: RefCell::new(Vec::new()),
            twins_changed: Cell::new(false),
        }
    }

    fn assign(&self, setting: &Setting, value: &[u8]) -> Result<(), String> {
        (setting.set)(self, value).map_err(|why| {
            format!("bad value '{}' for '{}': {why}", value.escape_ascii(), setting.name)
        })
    }

    /// Takes the arguments of the `loadmodule` line.
    pub fn load(&self, args: &[impl AsRef<[u8]>], is_cluster: bool) -> Result<(), String> {
        // musl never unloads a library, so an earlier load that failed may have left its values.
        for (setting, default) in ALL.iter().zip(Self::new().values()) {
            self.assign(setting, &default)?;
        }
        self.expiry_streams.take();
        if is_cluster {
            self.expiry_streams.borrow_mut().restrict_to_cluster();
        }
        let mut seen = Vec::new();
        for pair in args.chunks(2) {
            let setting = find(pair[0].as_ref())?;
            let value = pair.get(1).ok_or_else(|| format!("'{}' has no value", setting.name))?;
            if seen.contains(&setting.name) {
                return Err(format!("'{}' is given twice", setting.name));
            }
            seen.push(setting.name);
            self.assign(setting, value.as_ref())?;
        }
        Ok(())
    }

    pub fn change(&self, name: &[u8], value: &[u8]) -> Result<(), String> {
        let setting = find(name)?;
        if !setting.changeable {
            return Err(format!("'{}' can be set only when the module is loaded", setting.name));
        }
        self.assign(setting, value)
    }

    /// As a line of the config file does.
    pub fn set_at_start(&self, name: &[u8], value: &[u8]) -> Result<(), String> {
        self.assign(find(name)?, value)
    }

    /// In the order of [`ALL`].
    pub fn values(&self) -> Vec<Vec<u8>> {
        ALL.iter().map(|setting| (setting.get)(self)).collect()
    }
}

/// Whether a setting that decides which twins are in use has been set since the last call.
pub fn take_change_of_twins() -> bool {
    CURRENT.twins_changed.take()
}

/// The stream rules in force.
pub fn expiry_streams() -> Ref<'static, Rules> {
    Ref::map(CURRENT.expiry_streams.borrow(), RuleBook::in_force)
}

/// Only `keyspace/streams/rules.rs` calls this. It owns the book, apart from the setting's value.
pub fn rule_book() -> RefMut<'static, RuleBook> {
    CURRENT.expiry_streams.borrow_mut()
}

/// Whether the key's expired fields go to a stream.
pub fn has_stream(key: &[u8]) -> bool {
    expiry_streams().covers(key)
}

pub fn expiry_stream_maxlen() -> Option<usize> {
    Some(CURRENT.expiry_stream_maxlen.get()).filter(|most| *most > 0)
}

pub fn expiry_stream_trim() -> Trim {
    CURRENT.expiry_stream_trim.get()
}

pub fn active_expire() -> bool {
    CURRENT.active_expire.get()
}

/// A number of fields, or [`ALWAYS`].
pub fn convert_at_once() -> usize {
    CURRENT.convert_at_once.get()
}

pub fn acl_sync() -> bool {
    CURRENT.acl_sync.get()
}

/// Whether `trusted-modules` names this module. The server ignores the case of such names too.
pub fn trusts(module: &str) -> bool {
    let names = CURRENT.trusted_modules.borrow();
    let mut names = names.split(|&byte| byte == b',');
    names.any(|name| !name.is_empty() && name.eq_ignore_ascii_case(module.as_bytes()))
}

/// What INFO is to give as `redis_version`.
pub fn report_version() -> Option<Vec<u8>> {
    Some(CURRENT.report_version.borrow().clone()).filter(|version| !version.is_empty())
}

pub fn expire_cpu_percent() -> u32 {
    CURRENT.expire_cpu_percent.get()
}

pub fn has_subkey_events() -> bool {
    !CURRENT.subkey_events.borrow().is_empty()
}

pub fn subkey_letters() -> Vec<u8> {
    CURRENT.subkey_events.borrow().clone()
}

/// Whether `key-prefixes` lets this key have field TTLs.
pub fn covers(key: &(impl AsRef<[u8]> + ?Sized)) -> bool {
    let prefixes = CURRENT.key_prefixes.borrow();
    prefixes.is_empty() || prefixes.iter().any(|prefix| key.as_ref().starts_with(prefix))
}

/// Whether [`covers`] holds for some key that begins with `start`.
pub fn covers_some(start: &[u8]) -> bool {
    covers(start) || CURRENT.key_prefixes.borrow().iter().any(|prefix| prefix.starts_with(start))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_takes_its_own_value_back_and_a_bad_one_changes_nothing() {
        let settings = Settings::new();
        settings.load(&["convert-at-once", "ALWAYS", "subkey-events", "VS"], false).unwrap();
        let before = settings.values();
        for setting in ALL {
            let value = (setting.get)(&settings);
            assert_eq!(settings.assign(setting, &value), Ok(()));
            assert!(settings.assign(setting, b"-1,,").is_err(), "{}", setting.name);
        }
        assert_eq!(settings.values(), before);
        settings.change(b"Convert-At-Once", b"7").unwrap();
        assert_eq!(settings.convert_at_once.get(), 7);
    }
}
