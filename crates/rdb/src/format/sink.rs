//! Writing lengths and strings.

use super::lzf;
use hashttl_core::syntax::integer;

/// As the servers have it.
const SHORTEST_COMPRESSED: usize = 21;

pub trait Sink {
    fn put(&mut self, bytes: &[u8]);

    fn put_millis(&mut self, time: i64) {
        self.put(&time.to_le_bytes());
    }

    fn put_length(&mut self, length: u64) {
        let bytes = length.to_be_bytes();
        match length {
            0..0x40 => self.put(&bytes[7..]),
            0x40..0x4000 => self.put(&[bytes[6] | 0x40, bytes[7]]),
            0x4000..=0xffff_ffff => {
                self.put(&[0x80]);
                self.put(&bytes[4..]);
            }
            _ => {
                self.put(&[0x81]);
                self.put(&bytes);
            }
        }
    }

    fn put_string(&mut self, text: &[u8]) {
        if let Ok(Ok(number)) = integer(text).map(i32::try_from) {
            let bytes = number.to_le_bytes();
            if i8::try_from(number).is_ok() {
                self.put(&[0xc0, bytes[0]]);
            } else if i16::try_from(number).is_ok() {
                self.put(&[0xc1, bytes[0], bytes[1]]);
            } else {
                self.put(&[0xc2]);
                self.put(&bytes);
            }
        } else if let Some(compressed) = compress(text) {
            self.put(&[0xc3]);
            self.put_length(compressed.len() as u64);
            self.put_length(text.len() as u64);
            self.put(&compressed);
        } else {
            self.put_length(text.len() as u64);
            self.put(text);
        }
    }
}

impl Sink for Vec<u8> {
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// `None` if that would not save more than the longer header takes.
fn compress(text: &[u8]) -> Option<Vec<u8>> {
    // The servers of version 6 count an LZF string's bytes in 32 bits.
    if text.len() < SHORTEST_COMPRESSED || u32::try_from(text.len()).is_err() {
        return None;
    }
    lzf::compress(text, text.len() - 4)
}
