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
    let event = event.to_bytes();
    let key = key.bytes();
    let names: Vec<_> = fields.iter().map(|field| with_length(field.bytes())).collect();
    let list = names.join(&b',');
    for letter in settings::subkey_letters() {
        match letter {
            b'S' => send(ctx, "subkeyspace", &[key], &[event, b"|", &list]),
            b'T' => send(ctx, "subkeyevent", &[event], &[&with_length(key), b"|", &list]),
            b'V' => send(ctx, "subkeyspaceevent", &[event, b"|", key], &[&list]),
            // In this format a line break separates the key from the field.
            b'I' if !key.contains(&b'\n') => {
                for field in fields {
                    send(ctx, "subkeyspaceitem", &[key, b"\n", field.bytes()], &[event]);
                }
            }
            _ => {}
        }
    }
}

fn send(ctx: Ctx, family: &str, channel_parts: &[&[u8]], message_parts: &[&[u8]]) {
    let mut channel = format!("__{family}@{}__:", ctx.db()).into_bytes();
    channel.extend(channel_parts.concat());
    ctx.publish(&OwnedStr::new(&channel), &OwnedStr::new(&message_parts.concat()));
}

fn with_length(bytes: &[u8]) -> Vec<u8> {
    [itoa::Buffer::new().format(bytes.len()).as_bytes(), b":", bytes].concat()
}
