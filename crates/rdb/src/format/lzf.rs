//! Compressing with LZF. The crate that unpacks it clears a table of 256 KB for each string that it packs,
//! and a file has millions of short ones.
//!
//! A piece is up to 32 literal bytes behind their count, or a length and a distance back.

const SHORTEST_MATCH: usize = 3;
const LONGEST_MATCH: usize = 264;
const FARTHEST: usize = 1 << 13;
const MOST_LITERALS: usize = 32;

/// `None` if the result would have more than `most` bytes, or does not fit into memory. `text` must be
/// shorter than 4 GB.
pub fn compress(text: &[u8], most: usize) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    out.try_reserve_exact(text.len() + text.len() / MOST_LITERALS + 1).ok()?;
    let bits = (2 * text.len()).clamp(64, 1 << 15).ilog2();
    // By the hash of three bytes, where they last were.
    let mut places = vec![0_u32; 1 << bits];
    let mut remember = |at: usize| {
        let three = u32::from_le_bytes([text[at], text[at + 1], text[at + 2], 0]);
        let slot = three.wrapping_mul(0x9e37_79b1) >> (u32::BITS - bits);
        std::mem::replace(&mut places[slot as usize], at as u32) as usize
    };

    let mut written = 0;
    let mut at = 0;
    while at + SHORTEST_MATCH <= text.len() {
        let earlier = remember(at);
        let mut len = 0;
        if earlier < at && at - earlier <= FARTHEST {
            let pairs = text[earlier..].iter().zip(&text[at..]).take(LONGEST_MATCH);
            len = pairs.take_while(|(old, new)| old == new).count();
        }
        if len < SHORTEST_MATCH {
            at += 1;
            continue;
        }
        put_literals(&mut out, &text[written..at]);
        put_match(&mut out, len, at - earlier);
        at += len;
        written = at;
        // What spans the end of a match often comes again.
        if at + SHORTEST_MATCH <= text.len() {
            remember(at - 2);
            remember(at - 1);
        }
    }
    if written == 0 {
        return None;
    }
    put_literals(&mut out, &text[written..]);
    if out.len() <= most { Some(out) } else { None }
}

fn put_literals(out: &mut Vec<u8>, bytes: &[u8]) {
    for piece in bytes.chunks(MOST_LITERALS) {
        out.push(piece.len() as u8 - 1);
        out.extend_from_slice(piece);
    }
}

/// The top three bits hold the length less two. If all are set, the next byte has the rest of it.
fn put_match(out: &mut Vec<u8>, len: usize, distance: usize) {
    const LONG: usize = 7;
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    out.push(((len - 2).min(LONG) as u8) << 5 | high);
    if len - 2 >= LONG {
        out.push((len - 2 - LONG) as u8);
    }
    out.push(low);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_implementation_unpacks_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let mut text: Vec<u8> = (0..rng.usize(1..12_000)).map(|_| rng.u8(..)).collect();
            text.extend(vec![rng.u8(..); rng.usize(10..600)]);
            for _ in 0..rng.usize(..20) {
                let start = rng.usize(..text.len());
                text.extend_from_within(start..text.len().min(start + rng.usize(..400)));
            }
            let packed = compress(&text, usize::MAX).unwrap();
            let mut unpacked = vec![0; text.len()];
            assert_eq!(lzf_rust::decompress(&packed, &mut unpacked).ok(), Some(text.len()));
            assert!(unpacked == text && compress(&text, packed.len() - 1).is_none());
        }
    }
}
