//! A map from command names in any letter case, built for misses: it sees every command.

const LONGEST: usize = 15;
/// Turns an upper-case letter into its lower-case one.
const LOWER: u8 = 0x20;

pub struct Names<T> {
    /// By length and by the low five bits of the second letter: 1 + the first candidate, or 0.
    first: [[u8; 32]; LONGEST + 1],
    /// Sorted so that the candidates of one cell follow each other.
    entries: Vec<(&'static [u8], T)>,
}

fn cell(name: &[u8]) -> Option<(usize, usize)> {
    (2..=LONGEST).contains(&name.len()).then(|| (name.len(), usize::from(name[1] % 32)))
}

impl<T> Names<T> {
    /// The names are lower-case.
    pub fn new(entries: impl Iterator<Item = (&'static str, T)>) -> Self {
        let mut entries: Vec<_> = entries.map(|(name, value)| (name.as_bytes(), value)).collect();
        entries.sort_by_key(|(name, _)| cell(name));
        let mut first = [[0; 32]; LONGEST + 1];
        for (at, (name, _)) in entries.iter().enumerate().rev() {
            if let Some((len, letter)) = cell(name) {
                first[len][letter] = at as u8 + 1;
            }
        }
        Self { first, entries }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&T> {
        let (len, letter) = cell(name)?;
        let start = usize::from(self.first[len][letter]).checked_sub(1)?;
        for (known, value) in &self.entries[start..] {
            if cell(known) != Some((len, letter)) {
                break;
            }
            if known.iter().zip(name).all(|(known, given)| known | LOWER == given | LOWER) {
                return Some(value);
            }
        }
        None
    }
}
