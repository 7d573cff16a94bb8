//! Random calls, valid and not, whose outcome does not depend on when they run.

use fastrand::Rng;

pub type Words = Vec<Vec<u8>>;

/// Absolute deadlines are beyond this, and relative ones before it.
pub const FAR_FUTURE_MS: i64 = 7_000_000_000_000;
/// Relative times differ by at least this, so that GT and LT never see a near tie.
const RELATIVE_STEP_SECONDS: i64 = 1000;

pub const KEYS: [&str; 4] = ["a", "b", "c", "text"];

const VALUES: &[&[u8]] = &[
    b"",
    b"0",
    b"7",
    b"-3",
    b"1.5",
    b"3e2",
    b"0.1",
    b"v",
    b" 1",
    b"1e4932",
    b"inf",
    b"0x10",
    b"\0\r\n\xff",
    b"9223372036854775807",
    b"-9223372036854775808",
    b"nan",
    b"-0.0",
    b"1e-30",
    b"1\0",
];
const JUNK: &[&[u8]] = &[
    b"",
    b"x",
    b"0",
    b"-1",
    b"1.5",
    b"+1",
    b"01",
    b"FIELDS",
    b"nx",
    b"XX",
    b"gt",
    b"EX",
    b"pxat",
    b"PERSIST",
    b"KEEPTTL",
    b"FNX",
    b"fxx",
    b"NOVALUES",
    b"COUNT",
    b"MATCH",
    b"WITHVALUES",
    b"a\r\nb",
    b"70368744177664",
    b"9223372036854775807",
    b"9223372036854775808",
    b"-9223372036854775808",
];
const PATTERN_PARTS: &[&str] =
    &["*", "*", "?", "f", "1", "2", "[", "]", "^", "-", "\\", "[0-3]", "[^1]", "[9-5]"];

pub struct Calls {
    rng: Rng,
    field_names: usize,
    relative_times: i64,
}

fn counted(count: usize, items: Words) -> Words {
    [vec!["FIELDS".into(), count.to_string().into()], items].concat()
}

impl Calls {
    pub fn new(seed: u64, field_names: usize) -> Self {
        Self { rng: Rng::with_seed(seed), field_names, relative_times: 0 }
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    fn field(&mut self) -> Vec<u8> {
        match self.rng.usize(..self.field_names) {
            0 => Vec::new(),
            1 => b"f\0\r\n\xfe".into(),
            n => format!("f{n}").into(),
        }
    }

    fn fields(&mut self) -> Words {
        let most = if self.rng.u8(..8) == 0 { self.field_names / 3 } else { 3 };
        (0..self.rng.usize(1..=most)).map(|_| self.field()).collect()
    }

    /// No field comes twice: that crashes the oracle's HSETEX.
    fn pairs(&mut self) -> Words {
        let mut fields = self.fields();
        fields.sort();
        fields.dedup();
        fields.into_iter().flat_map(|field| [field, self.pick(VALUES).into()]).collect()
    }

    /// An amount for the option EX, PX, EXAT or PXAT.
    fn time(&mut self, option: &str) -> String {
        let per_second = if option.starts_with('P') { 1000 } else { 1 };
        let amount = match (self.rng.u8(..8), option.ends_with("AT")) {
            (0, absolute) => i64::from(absolute) * self.rng.i64(0..1000),
            (_, true) => {
                (FAR_FUTURE_MS + self.rng.i64(2..8) * 500 + self.rng.i64(0..2)) * per_second / 1000
            }
            (_, false) => {
                self.relative_times += 1;
                (self.relative_times * 7919 % 100_003 + 1) * RELATIVE_STEP_SECONDS * per_second
            }
        };
        amount.to_string()
    }

    fn expiry_option(&mut self, other: &str) -> String {
        match self.pick(&["EX", "PX", "EXAT", "PXAT", other, ""]) {
            option if option == other || option.is_empty() => option.into(),
            option => format!("{option} {}", self.time(option)),
        }
    }

    fn valid(&mut self) -> Words {
        let fields = self.fields();
        let pairs = self.pairs();
        let field = self.field();
        let value = self.pick(VALUES).to_vec();
        let counted_fields = counted(fields.len(), fields.clone());
        let condition = self.pick(&["", "", "NX", "XX", "GT", "LT"]);
        let (suffix, unit) = self.pick(&[
            ("EXPIRE", "EX"),
            ("PEXPIRE", "PX"),
            ("EXPIREAT", "EXAT"),
            ("PEXPIREAT", "PXAT"),
        ]);
        let (head, tail): (String, Words) = match self.rng.u8(..40) {
            0..5 => (self.pick(&["HSET", "HSET", "HMSET"]).into(), pairs),
            5..12 => (format!("H{suffix} {} {condition}", self.time(unit)), counted_fields),
            12..16 => (
                self.pick(&["HTTL", "HPTTL", "HEXPIRETIME", "HPEXPIRETIME"]).into(),
                counted_fields,
            ),
            16..18 => (self.pick(&["HPERSIST", "HGETDEL"]).into(), counted_fields),
            18..21 => (format!("HGETEX {}", self.expiry_option("PERSIST")), counted_fields),
            21..25 => {
                let options = format!(
                    "{} {}",
                    self.pick(&["", "", "FNX", "FXX"]),
                    self.expiry_option("KEEPTTL")
                );
                (format!("HSETEX {options}"), counted(pairs.len() / 2, pairs))
            }
            25..29 => (
                self.pick(&["HSETNX", "HINCRBY", "HINCRBYFLOAT", "HINCRBYFLOAT"]).into(),
                vec![field, value],
            ),
            29..31 => (self.pick(&["HGET", "HEXISTS", "HSTRLEN"]).into(), vec![field]),
            31..33 => (self.pick(&["HDEL", "HMGET"]).into(), fields),
            33..35 => (self.pick(&["HLEN", "HKEYS", "HVALS", "HGETALL", "TYPE"]).into(), vec![]),
            35 => (
                format!(
                    "HRANDFIELD {}",
                    self.pick(&["", "0", "2", "-5", "999", "3 WITHVALUES", "-3 WITHVALUES"])
                ),
                vec![],
            ),
            36..38 => {
                let pattern: String =
                    (0..self.rng.u8(1..5)).map(|_| self.pick(PATTERN_PARTS)).collect();
                (
                    format!("HSCAN 0 COUNT 99999 MATCH {pattern} {}", self.pick(&["", "NOVALUES"])),
                    vec![],
                )
            }
            38 => (
                format!(
                    "{suffix} {} {} {condition}",
                    self.time(unit),
                    self.pick(&["XX", "GT", "LT", "NX"])
                ),
                vec![],
            ),
            _ => (self.pick(&["EXPIRETIME", "PEXPIRETIME"]).into(), vec![]),
        };
        let mut words: Words = head.split_whitespace().map(Vec::from).collect();
        if self.rng.bool() {
            words[0].make_ascii_lowercase();
        }
        let key = if self.rng.u8(..20) == 0 { KEYS[3] } else { self.pick(&KEYS[..3]) };
        words.insert(1, key.into());
        let first_option = match &*words[0].to_ascii_uppercase() {
            b"HSETEX" | b"HGETEX" => 2,
            name if name.starts_with(b"H") && name.ends_with(b"EXPIRE") => 3,
            _ => words.len(),
        };
        let last = words.split_off(if self.rng.u8(..6) == 0 { first_option } else { words.len() });
        [words, tail, last].concat()
    }

    /// One call in four has a word dropped, added or replaced, some of them twice.
    pub fn next(&mut self) -> Words {
        let mut words = self.valid();
        while self.rng.u8(..4) == 0 && words.len() > 1 {
            let at = self.rng.usize(2..=words.len().min(8));
            match self.rng.u8(..4) {
                0 if at < words.len() => drop(words.remove(at)),
                1 if at < words.len() => words[at] = self.pick(JUNK).into(),
                2 => words.truncate(at - 1),
                _ => words.insert(at, self.pick(JUNK).into()),
            }
        }
        words
    }
}
