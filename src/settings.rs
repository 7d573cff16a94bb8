//! The settings, which are load arguments, CONFIG parameters and HASHTTL.CONFIG names alike.

use crate::host::{ServerLocal, Str, config::Setting};
use crate::syntax::{integer, is};
use std::cell::{Cell, RefCell};

static ACTIVE_EXPIRE: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(true));
static EXPIRE_CPU_PERCENT: ServerLocal<Cell<u32>> = ServerLocal::new(Cell::new(25));
/// One bit for each of `SUBKEY_LETTERS`.
static SUBKEY_EVENTS: ServerLocal<Cell<u8>> = ServerLocal::new(Cell::new(0));
static KEY_PREFIXES: ServerLocal<RefCell<Vec<Vec<u8>>>> =
    ServerLocal::new(RefCell::new(Vec::new()));
static CONVERT_AT_ONCE: ServerLocal<Cell<usize>> = ServerLocal::new(Cell::new(65_536));
static ACL_SYNC: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(true));
static REPORT_VERSION: ServerLocal<RefCell<Vec<u8>>> = ServerLocal::new(RefCell::new(Vec::new()));
static TWINS_CHANGED: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));
static AT_LOAD: ServerLocal<RefCell<Vec<Vec<u8>>>> = ServerLocal::new(RefCell::new(Vec::new()));

const SUBKEY_LETTERS: &[u8] = b"STIV";

pub const ALL: &[Setting] = &[
    Setting {
        name: "active-expire",
        changeable: true,
        get: || yes_or_no(active_expire()),
        set: |value| switch(value).map(|on| ACTIVE_EXPIRE.set(on)),
    },
    Setting {
        name: "expire-cpu-percent",
        changeable: true,
        get: || expire_cpu_percent().to_string().into(),
        set: |value| {
            let percent = integer(value).ok().filter(|percent| (1..=100).contains(percent));
            EXPIRE_CPU_PERCENT.set(percent.ok_or("it must be a number from 1 to 100")? as u32);
            Ok(())
        },
    },
    Setting {
        name: "subkey-events",
        changeable: true,
        get: || subkey_letters().collect(),
        set: |value| {
            let letters = if is(value, "none") { &[] } else { value };
            let bits = letters.iter().try_fold(0, |bits, letter| {
                Some(bits | 1 << SUBKEY_LETTERS.iter().position(|known| known == letter)?)
            });
            SUBKEY_EVENTS.set(bits.ok_or("it must be letters of STIV, or none")?);
            Ok(())
        },
    },
    Setting {
        name: "key-prefixes",
        changeable: false,
        get: || KEY_PREFIXES.borrow().join(&b','),
        set: |value| {
            let prefixes: Vec<_> = value.split(|&byte| byte == b',').map(Vec::from).collect();
            if !value.is_empty()
                && prefixes.iter().any(|prefix| prefix.is_empty() || prefix.contains(&0))
            {
                return Err(
                    "it must be prefixes joined by commas, none of them empty or with a zero byte",
                );
            }
            KEY_PREFIXES.replace(if value.is_empty() { Vec::new() } else { prefixes });
            Ok(())
        },
    },
    Setting {
        name: "acl-sync",
        changeable: true,
        get: || yes_or_no(acl_sync()),
        set: |value| {
            ACL_SYNC.set(switch(value)?);
            TWINS_CHANGED.set(true);
            Ok(())
        },
    },
    Setting {
        name: "report-version",
        changeable: true,
        get: || REPORT_VERSION.borrow().clone(),
        set: |value| {
            let version = if is(value, "none") { &[] } else { value };
            let is_part = |part| integer(part).is_ok_and(|number| (0..1000).contains(&number));
            let parts = || version.split(|&byte| byte == b'.');
            if !version.is_empty() && (parts().count() != 3 || !parts().all(is_part)) {
                return Err("it must be a version such as 7.4.0, or none");
            }
            REPORT_VERSION.replace(version.into());
            TWINS_CHANGED.set(true);
            Ok(())
        },
    },
    Setting {
        name: "convert-at-once",
        changeable: true,
        get: || match convert_at_once() {
            usize::MAX => "always".into(),
            fields => fields.to_string().into(),
        },
        set: |value| {
            let fields = if is(value, "always") { Some(usize::MAX) } else { count(value) };
            CONVERT_AT_ONCE.set(fields.ok_or("it must be a number of fields, or always")?);
            Ok(())
        },
    },
];

fn count(value: &[u8]) -> Option<usize> {
    integer(value).ok()?.try_into().ok()
}

fn yes_or_no(on: bool) -> Vec<u8> {
    if on { "yes" } else { "no" }.into()
}

fn switch(value: &[u8]) -> Result<bool, &'static str> {
    (is(value, "yes") || is(value, "no")).then(|| is(value, "yes")).ok_or("it must be yes or no")
}

/// Whether a setting that decides which twins are in use has been set since the last call.
pub fn take_change_of_twins() -> bool {
    TWINS_CHANGED.take()
}

/// The names of those that differ from the load arguments.
pub fn changed_since_load() -> impl Iterator<Item = &'static str> {
    let loaded = ALL.iter().zip(AT_LOAD.borrow().clone());
    loaded.filter(|(setting, value)| (setting.get)() != *value).map(|(setting, _)| setting.name)
}

pub fn find(name: &[u8]) -> Result<&'static Setting, String> {
    let setting = ALL.iter().find(|setting| is(name, setting.name));
    setting.ok_or_else(|| format!("unknown setting '{}'", name.escape_ascii()))
}

pub fn assign(setting: &Setting, value: &[u8]) -> Result<(), String> {
    (setting.set)(value).map_err(|why| {
        format!("bad value '{}' for '{}': {why}", value.escape_ascii(), setting.name)
    })
}

pub fn load(args: &[&Str]) -> Result<(), String> {
    let mut seen = Vec::new();
    for pair in args.chunks(2) {
        let setting = find(pair[0].bytes())?;
        let value = pair.get(1).ok_or_else(|| format!("'{}' has no value", setting.name))?;
        if seen.contains(&setting.name) {
            return Err(format!("'{}' is given twice", setting.name));
        }
        seen.push(setting.name);
        assign(setting, value.bytes())?;
    }
    AT_LOAD.replace(ALL.iter().map(|setting| (setting.get)()).collect());
    Ok(())
}

pub fn active_expire() -> bool {
    ACTIVE_EXPIRE.get()
}

/// `usize::MAX` stands for `always`.
pub fn convert_at_once() -> usize {
    CONVERT_AT_ONCE.get()
}

pub fn acl_sync() -> bool {
    ACL_SYNC.get()
}

/// What INFO is to give as `redis_version`.
pub fn report_version() -> Option<Vec<u8>> {
    Some(REPORT_VERSION.borrow().clone()).filter(|version| !version.is_empty())
}

pub fn expire_cpu_percent() -> u32 {
    EXPIRE_CPU_PERCENT.get()
}

#[inline]
pub fn has_subkey_events() -> bool {
    SUBKEY_EVENTS.get() != 0
}

pub fn subkey_letters() -> impl Iterator<Item = u8> {
    let bits = SUBKEY_EVENTS.get();
    (0..)
        .zip(SUBKEY_LETTERS)
        .filter(move |(bit, _)| bits >> bit & 1 == 1)
        .map(|(_, letter)| *letter)
}

/// Whether `key-prefixes` lets this key have field TTLs.
#[inline]
pub fn covers(key: &(impl AsRef<[u8]> + ?Sized)) -> bool {
    let prefixes = KEY_PREFIXES.borrow();
    prefixes.is_empty() || prefixes.iter().any(|prefix| key.as_ref().starts_with(prefix))
}

/// Whether [`covers`] holds for some key that begins with `start`.
pub fn covers_some(start: &[u8]) -> bool {
    covers(start) || KEY_PREFIXES.borrow().iter().any(|prefix| prefix.starts_with(start))
}
