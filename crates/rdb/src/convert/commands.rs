//! `--commands`: what `redis-cli --pipe` sends to a server.

use super::output::Restorer;
use crate::format::reader::Key;
use crate::format::source::decimal;
use crate::text::{Cases, counted};
use crate::{Error, Result};
use std::collections::BTreeSet;
use std::io::{self, Write};

/// A server takes no longer word, unless `proto-max-bulk-len` is raised.
const USUAL_LIMIT: usize = 512 << 20;

/// The `redis` crate would copy each word twice, and a payload may take half of the memory.
pub fn write_command(out: &mut impl Write, words: &[&[u8]]) -> io::Result<()> {
    write!(out, "*{}\r\n", words.len())?;
    for word in words {
        write!(out, "${}\r\n", word.len())?;
        out.write_all(word)?;
        out.write_all(b"\r\n")?;
    }
    Ok(())
}

pub struct Commands<W> {
    writer: W,
    replace: bool,
    /// The connection may be in any database at first.
    selected: Option<u64>,
    databases: BTreeSet<u64>,
    too_large: Cases,
}

impl<W: Write> Commands<W> {
    pub fn new(writer: W, replace: bool) -> Self {
        let (databases, too_large) = Default::default();
        Self { writer, replace, selected: None, databases, too_large }
    }

    fn write(&mut self, words: &[&[u8]]) -> Result<()> {
        write_command(&mut self.writer, words).map_err(Error::Output)
    }

    /// Returns the warnings of what a pipe cannot notice.
    pub fn finish(mut self, needs_module: bool) -> Result<Vec<String>> {
        self.writer.flush().map_err(Error::Output)?;
        let mut warnings = Vec::new();
        if self.databases.iter().any(|db| *db > 0) {
            let numbers: Vec<_> = self.databases.iter().map(u64::to_string).collect();
            warnings.push(format!(
                "Warning: the keys are for the databases {}. Where SELECT fails, as in a cluster, they \
                 go into another database, and may replace its keys.",
                numbers.join(", ")
            ));
        }
        if self.too_large.count > 0 {
            warnings.push(format!(
                "Warning: {} above 512 MB {}. At such a key a server hangs up, unless its \
                 proto-max-bulk-len is higher.",
                counted(self.too_large.count, "key is", "keys are"),
                self.too_large.examples()
            ));
        }
        if needs_module {
            warnings.push(
                "Warning: a server without the hashttl module refuses those hashes, and Redis 6.0 exits."
                    .into(),
            );
        }
        if !warnings.is_empty() {
            warnings.push("`hashttl-rdb import` asks the server about all that first.".into());
        }
        Ok(warnings)
    }
}

impl<W: Write> Restorer for Commands<W> {
    fn restore(&mut self, key: &Key, payload: Vec<u8>) -> Result<()> {
        if self.selected != Some(key.db) {
            self.selected = Some(key.db);
            self.databases.insert(key.db);
            self.write(&[b"SELECT", key.db.to_string().as_bytes()])?;
        }
        if payload.len() > USUAL_LIMIT {
            self.too_large.add(key.name);
        }
        let expiry = decimal(key.attributes.expiry.unwrap_or(0));
        let mut words: Vec<&[u8]> = vec![b"RESTORE", key.name, &expiry, &payload, b"ABSTTL"];
        if self.replace {
            words.push(b"REPLACE");
        }
        self.write(&words)
    }

    fn load_function(&mut self, code: &[u8]) -> Result<()> {
        if self.replace {
            self.write(&[b"FUNCTION", b"LOAD", b"REPLACE", code])
        } else {
            self.write(&[b"FUNCTION", b"LOAD", code])
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::reader::{Reader, Record};

    #[test]
    fn a_key_above_the_usual_limit_is_named() {
        let file = b"REDIS0004\x00\x05large\x01v\xff";
        for (size, warnings) in [(USUAL_LIMIT, 0), (USUAL_LIMIT + 1, 1)] {
            let mut commands = Commands::new(io::sink(), false);
            let restore = |record: Record| match record {
                // Memory that is never touched costs nothing.
                Record::Key(key) => commands.restore(&key, vec![0; size]),
                _ => Ok(()),
            };
            Reader::new(&file[..], None).unwrap().for_each(restore).unwrap();
            assert_eq!(commands.finish(false).unwrap().concat().matches("large").count(), warnings);
        }
    }
}
