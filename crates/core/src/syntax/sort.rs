//! SORT and SORT_RO. The host words their errors, so a bad call is just `None` here.

use super::{Words, integer, is, until_nul};

/// A pattern of BY or GET.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern<'a> {
    /// `#`
    Itself,
    /// It has no `*`, and finds nothing.
    Constant,
    /// `prefix*suffix` names a string, and `prefix*suffix->field` a field of a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
}

impl<'a> Pattern<'a> {
    pub fn parse(word: &'a [u8]) -> Self {
        // The host searches for the marks as in a C string.
        let text = until_nul(word);
        let Some(star) = text.iter().position(|&byte| byte == b'*') else {
            return if text == b"#" { Self::Itself } else { Self::Constant };
        };
        let prefix = &word[..star];
        let arrow = (star + 1..text.len()).find(|&at| text[at..].starts_with(b"->"));
        match arrow {
            // An arrow with nothing after it is a part of the key's name.
            Some(arrow) if arrow + 2 < text.len() => Self::Key {
                prefix,
                suffix: &word[star + 1..arrow],
                field: Some(&word[arrow + 2..]),
            },
            _ => Self::Key { prefix, suffix: &word[star + 1..], field: None },
        }
    }

    /// How the names of its hashes begin, if it reads a field.
    pub fn hash_prefix(self) -> Option<&'a [u8]> {
        if let Self::Key { prefix, field: Some(_), .. } = self { Some(prefix) } else { None }
    }

    pub fn key_for(self, element: &[u8]) -> Option<Vec<u8>> {
        let Self::Key { prefix, suffix, .. } = self else { return None };
        Some([prefix, element, suffix].concat())
    }
}

#[derive(Default)]
pub struct Sort<'a> {
    pub by: Option<Pattern<'a>>,
    /// Whether a BY without `*` asked to leave the order alone.
    pub keeps_order: bool,
    pub descending: bool,
    pub alpha: bool,
    /// The offset and the count.
    pub limit: Option<(i64, i64)>,
    pub gets: Vec<Pattern<'a>>,
    /// The index of each STORE's key among the arguments. The last one counts.
    pub stores: Vec<usize>,
}

impl<'a> Sort<'a> {
    pub fn parse<A: AsRef<[u8]>>(args: &'a [A]) -> Option<Self> {
        let mut words = Words(args);
        let mut sort = Self::default();
        while let Some(word) = words.next() {
            // The host compares its keywords as C strings.
            match until_nul(word) {
                word if is(word, "asc") || is(word, "desc") => sort.descending = is(word, "desc"),
                word if is(word, "alpha") => sort.alpha = true,
                word if is(word, "limit") => {
                    sort.limit = Some((integer(words.next()?).ok()?, integer(words.next()?).ok()?));
                }
                word if is(word, "store") => {
                    sort.stores.push(args.len() - words.0.len());
                    words.next()?;
                }
                word if is(word, "by") => {
                    let pattern = Pattern::parse(words.next()?);
                    sort.by = Some(pattern);
                    // As on the host, a later BY does not undo this.
                    if !matches!(pattern, Pattern::Key { .. }) {
                        sort.keeps_order = true;
                    }
                }
                word if is(word, "get") => sort.gets.push(Pattern::parse(words.next()?)),
                _ => return None,
            }
        }
        Some(sort)
    }

    /// The part of `len` sorted elements that LIMIT picks.
    pub fn window(&self, len: usize) -> std::ops::Range<usize> {
        let (offset, count) = self.limit.unwrap_or((0, -1));
        let start = usize::try_from(offset).unwrap_or(0).min(len);
        match usize::try_from(count) {
            Ok(count) => start..start.saturating_add(count).min(len),
            Err(_) => start..len,
        }
    }
}
