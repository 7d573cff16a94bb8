//! The transactions in a file of the AOF.

use super::is;
use std::io::{self, BufRead, Read};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Transactions {
    /// Where the transaction begins that the file ends in, if it does.
    pub open_at: Option<u64>,
    /// How many MULTIs stand inside a transaction. Each is an error to the server.
    pub repeated: i64,
}

struct Commands<R> {
    input: R,
    offset: u64,
    line: Vec<u8>,
}

/// Reads as far as there are whole commands. `None` if the file has anything else, such as an RDB.
pub fn transactions(input: impl BufRead) -> Option<Transactions> {
    let mut commands = Commands { input, offset: 0, line: Vec::new() };
    let mut found = Transactions::default();
    loop {
        let start = commands.offset;
        let name = match commands.next_name() {
            Ok(name) => name,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Some(found),
            Err(_) => return None,
        };
        if is(&name, "exec") {
            found.open_at = None;
        } else if is(&name, "multi") && found.open_at.is_some() {
            found.repeated += 1;
        } else if is(&name, "multi") {
            found.open_at = Some(start);
        }
    }
}

impl<R: BufRead> Commands<R> {
    /// Reads one command, and gives its name. That is empty for an annotation, or if it is long.
    fn next_name(&mut self) -> io::Result<Vec<u8>> {
        const LONGEST_NAME: u64 = 16;
        let mut name = Vec::new();
        self.read_line()?;
        if self.line.starts_with(b"#") {
            return Ok(name);
        }
        for nth in 0..self.number_after(b"*")? {
            self.read_line()?;
            let len = self.number_after(b"$")?;
            let mut word = self.input.by_ref().take(len.saturating_add(2));
            let read = if nth == 0 && len <= LONGEST_NAME {
                word.read_to_end(&mut name)? as u64
            } else {
                io::copy(&mut word, &mut io::sink())?
            };
            if read < len.saturating_add(2) {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            self.offset += read;
        }
        name.truncate(name.len().saturating_sub(2));
        Ok(name)
    }

    fn read_line(&mut self) -> io::Result<()> {
        const LONGEST_LINE: u64 = 1024;
        self.line.clear();
        let read = self.input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut self.line)? as u64;
        self.offset += read;
        if self.line.ends_with(b"\n") {
            Ok(())
        } else if read < LONGEST_LINE {
            Err(io::ErrorKind::UnexpectedEof.into())
        } else {
            Err(io::ErrorKind::InvalidData.into())
        }
    }

    fn number_after(&self, mark: &[u8]) -> io::Result<u64> {
        let digits = self.line.trim_ascii_end().strip_prefix(mark);
        let number = digits.and_then(|digits| std::str::from_utf8(digits).ok()?.parse().ok());
        number.ok_or(io::ErrorKind::InvalidData.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_commands_open_and_close_a_transaction() {
        const MULTI: &str = "*1\r\n$5\r\nMULTI\r\n";
        const EXEC: &str = "*1\r\n$4\r\nexec\r\n";
        const ECHO_MULTI: &str = "*2\r\n$4\r\nECHO\r\n$13\r\n*1\r\n$5\r\nMULTI\r\n";
        let scan = |parts: &[&str]| transactions(parts.concat().as_bytes());
        let found = |open_at, repeated| Some(Transactions { open_at, repeated });
        assert_eq!(scan(&[MULTI, ECHO_MULTI, EXEC, "#TS:1\r\n", ECHO_MULTI]), found(None, 0));
        assert_eq!(scan(&[MULTI, MULTI, EXEC, MULTI, ECHO_MULTI]), found(Some(44), 1));
        for cut in 0..EXEC.len() {
            assert_eq!(scan(&[MULTI, &EXEC[..cut]]), found(Some(0), 0));
        }
        assert_eq!(scan(&["REDIS0009\n", MULTI]), None);
    }
}
