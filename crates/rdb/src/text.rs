//! Names and numbers for a terminal.

/// A key or another name in quotes, escaped, and cut short if it is long.
pub fn quoted(name: &[u8]) -> String {
    const LONGEST: usize = 100;
    if name.len() > LONGEST {
        format!("\"{}\"...", name[..LONGEST].escape_ascii())
    } else {
        format!("\"{}\"", name.escape_ascii())
    }
}

/// The database 0 goes without saying.
pub fn key_in(db: u64, name: &[u8]) -> String {
    if db == 0 { quoted(name) } else { format!("{} in database {db}", quoted(name)) }
}

/// As in `1 key` and `2 keys`.
pub fn counted(count: u64, one: &str, several: &str) -> String {
    if count == 1 { format!("1 {one}") } else { format!("{count} {several}") }
}

const EXAMPLES: usize = 3;

/// How often something was met, and the first few names.
#[derive(Default)]
pub struct Cases {
    pub count: u64,
    names: Vec<String>,
}

impl Cases {
    pub fn add(&mut self, name: &[u8]) {
        self.add_key(0, name);
    }

    pub fn add_key(&mut self, db: u64, name: &[u8]) {
        self.count += 1;
        if self.names.len() < EXAMPLES {
            self.names.push(key_in(db, name));
        }
    }

    /// As in `2 keys ("a", "b")`.
    pub fn counted(&self, one: &str, several: &str) -> String {
        format!("{} {}", counted(self.count, one, several), self.examples())
    }

    pub fn examples(&self) -> String {
        let more = if self.count > EXAMPLES as u64 { ", ..." } else { "" };
        format!("({}{more})", self.names.join(", "))
    }
}
