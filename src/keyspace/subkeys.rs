//! Events that name the fields, in the four formats of Redis 8.8.

use crate::host::{Ctx, OwnedStr, Str, subkey_events};
use crate::settings;
use std::ffi::CStr;

/// By our setting, or by the host's own.
#[inline(always)]
pub fn are_wanted() -> bool {
    settings::has_subkey_events() || subkey_events::are_on()
}

pub fn publish(ctx: Ctx, event: &CStr, key: &Str, fields: &[&Str]) {
    let (event, key, db) = (event.to_bytes(), key.bytes(), ctx.db());
    let list =
        fields.iter().map(|field| with_length(field.bytes())).collect::<Vec<_>>().join(&b',');
    let send = |family: &str, channel: &[&[u8]], message: &[&[u8]]| {
        let channel = [format!("__{family}@{db}__:").into_bytes(), channel.concat()].concat();
        ctx.publish(&OwnedStr::new(&channel), &OwnedStr::new(&message.concat()));
    };
    for letter in settings::subkey_letters() {
        match letter {
            b'S' => send("subkeyspace", &[key], &[event, b"|", &list]),
            b'T' => send("subkeyevent", &[event], &[&with_length(key), b"|", &list]),
            b'V' => send("subkeyspaceevent", &[event, b"|", key], &[&list]),
            b'I' if !key.contains(&b'\n') => {
                fields.iter().for_each(|field| {
                    send("subkeyspaceitem", &[key, b"\n", field.bytes()], &[event])
                });
            }
            _ => {}
        }
    }
}

fn with_length(bytes: &[u8]) -> Vec<u8> {
    [itoa::Buffer::new().format(bytes.len()).as_bytes(), b":", bytes].concat()
}
