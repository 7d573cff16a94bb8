//! Spares the filter its look at the catalog while nearly every look finds the key. With many small
//! hashes that look misses the CPU's cache, and a twin is right on any key.

use std::cell::Cell;

/// From this score on, calls are routed without a look.
const SURE: i64 = 512;
/// What a key that is no TTL hash takes off the score, where one that is adds 1. So guessing lasts
/// only while fewer than one call in this many is wrong, and it ends within four wrong ones.
const WRONG: i64 = 128;

pub struct Guess {
    score: Cell<i64>,
    /// How often a twin had found no TTL hash, at the last guess.
    needless: Cell<i64>,
}

impl Guess {
    pub const fn new() -> Self {
        Self { score: Cell::new(0), needless: Cell::new(0) }
    }

    fn add(&self, amount: i64) {
        self.score.set((self.score.get() + amount).clamp(0, 2 * SURE - 1));
    }

    pub fn looked(&self, has_found: bool) {
        self.add(if has_found { 1 } else { -WRONG });
    }

    /// Whether to route the next call unseen. `needless` counts the twins' calls on other keys.
    #[inline(always)]
    pub fn is_sure(&self, needless: i64) -> bool {
        let wrong = needless - self.needless.replace(needless);
        if wrong > 0 {
            // Each of those guesses had added 1 to the score, as if it were right.
            self.add(-(WRONG + 1) * wrong.min(SURE));
        }
        let is_sure = self.score.get() >= SURE;
        if is_sure {
            self.add(1);
        }
        is_sure
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many calls are guessed, and how many of those wrongly, if every `nth` key is plain.
    fn run(guess: &Guess, needless: &mut i64, nth: usize) -> (usize, i64) {
        let (before, mut guessed) = (*needless, 0);
        for is_plain in (1..=100_000).map(|call| call % nth == 0) {
            if guess.is_sure(*needless) {
                guessed += 1;
                *needless += i64::from(is_plain);
            } else {
                guess.looked(!is_plain);
            }
        }
        (guessed, *needless - before)
    }

    #[test]
    fn it_guesses_only_while_that_is_nearly_always_right() {
        let (guess, mut needless) = (Guess::new(), 0);
        assert_eq!(run(&guess, &mut needless, 100), (0, 0));
        assert!(run(&guess, &mut needless, usize::MAX).0 > 99_000);
        assert_eq!(run(&guess, &mut needless, 1), (4, 4));
    }
}
