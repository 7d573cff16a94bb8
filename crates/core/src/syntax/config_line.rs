//! A line of the server's config file.

/// The line's words, split as the server does. A comment has none. `None` for a line whose quotes would
/// stop the server.
pub fn words(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut rest = line.trim_ascii();
    let mut words = Vec::new();
    if rest.starts_with(b"#") {
        return Some(words);
    }
    while !rest.is_empty() {
        let (word, after) = first_word(rest)?;
        if after.first().is_some_and(|byte| !byte.is_ascii_whitespace()) {
            return None;
        }
        words.push(word);
        rest = after.trim_ascii_start();
    }
    Some(words)
}

fn first_word(mut text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let mut word = Vec::new();
    while let [byte, rest @ ..] = text {
        if byte.is_ascii_whitespace() {
            break;
        }
        if matches!(byte, b'"' | b'\'') {
            let after = quoted(*byte, rest, &mut word)?;
            return Some((word, after));
        }
        word.push(*byte);
        text = rest;
    }
    Some((word, text))
}

/// Appends the text up to the closing `quote`, and returns what follows that.
fn quoted<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let (byte, rest) = match text {
            [] => return None,
            [b'\\', escape @ ..] if quote == b'"' => unescape(escape)?,
            [b'\\', b'\'', rest @ ..] => (b'\'', rest),
            [byte, rest @ ..] if *byte == quote => return Some(rest),
            [byte, rest @ ..] => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}

/// The byte that the text after a backslash stands for, and the rest.
fn unescape(text: &[u8]) -> Option<(u8, &[u8])> {
    if let [b'x', high, low, rest @ ..] = text {
        if let [Some(high), Some(low)] = [high, low].map(|digit| char::from(*digit).to_digit(16)) {
            return Some(((high * 16 + low) as u8, rest));
        }
    }
    let (letter, rest) = text.split_first()?;
    let byte = match letter {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 0x08,
        b'a' => 0x07,
        other => *other,
    };
    Some((byte, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_escapes_and_comments() {
        let line = br#" loadmodule "/a b/\x6c\"\n.so"	x='it\'s \n' "" "#;
        let expected: [&[u8]; 4] = [b"loadmodule", b"/a b/l\"\n.so", b"x=it's \\n", b""];
        assert_eq!(words(line).unwrap(), expected);
        for line in ["", " # loadmodule a"] {
            assert!(words(line.as_bytes()).unwrap().is_empty(), "{line}");
        }
        for line in ["loadmodule \"a", "a \"\\", "a 'b'c"] {
            assert_eq!(words(line.as_bytes()), None, "{line}");
        }
    }
}
