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

const SUBKEY_LETTERS: &[u8] = b"STIV";

pub const ALL: &[Setting] = &[
    Setting {
        name: "active-expire",
        changeable: true,
        get: || if active_expire() { "yes" } else { "no" }.into(),
        set: |value| {
            let on = (is(value, "yes") || is(value, "no")).then(|| is(value, "yes"));
            ACTIVE_EXPIRE.set(on.ok_or("it must be yes or no")?);
            Ok(())
        },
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
];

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
    Ok(())
}

pub fn active_expire() -> bool {
    ACTIVE_EXPIRE.get()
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
