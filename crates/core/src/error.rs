//! Every error a client can get. The texts that Redis 8.2 also has are its texts.

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, PartialEq, Eq)]
pub enum Error {
    WrongType,
    Arity,
    Syntax,
    NotAnInteger,
    NotAFloat,
    NotFinite,
    ValueNotAnInteger,
    ValueNotAFloat,
    IntegerOverflow,
    FloatOverflow,
    OutOfRange,
    CountOutOfRange,
    InvalidCursor,
    NegativeTime,
    InvalidTime,
    FieldsKeyword,
    FieldCountNotPositive,
    ExpireFieldCountNotPositive,
    FieldCountInvalid,
    FieldCountMismatch,
    TwoExpiryOptions,
    TwoFieldConditions,
    NxWithOtherCondition,
    GtWithLt,
    UnknownArgument(Box<[u8]>),
    UnsupportedOption(Box<[u8]>),
    PatternTooCostly,
    HashFull,
    OutsidePrefixes,
    WritableReplica,
    VerbatimScript,
    HostHasFieldTtls,
    HostLacksFieldTtls,
    DroppingTtls,
    ReleaseOnReplica,
    ReleaseByModule,
    ReleaseNotNow,
    ReleaseOfTimers,
    ReleaseOfTtls,
    Denied(&'static str),
    /// The native command is disabled, so only the user's rules could allow the call.
    RulesUnreadable(&'static str),
    Unavailable(&'static str),
    Setting(Box<str>),
    /// The write would destroy a field that cannot go to its stream.
    Undeliverable(Obstacle),
    NoSuchKey,
    NoSuchDb,
    Loading,
    NotASortScore,
    /// The wording of 6.2's own EXPIRE.
    TimeOverflows,
    NotForClients,
    Interrupted,
}

/// Why an expired field cannot go to its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    WrongType,
    Full,
    Elsewhere,
    OtherSlot,
    /// The hash awaits a rule.
    NoRule,
    /// This call may not delete by the clock.
    NotNow,
}

impl Obstacle {
    pub fn cause(self) -> &'static str {
        match self {
            Self::WrongType => "the expiry stream's key holds another type",
            Self::Full => "the expiry stream takes no more entries",
            Self::Elsewhere => "the expiry stream's slot is migrating or the cluster is down",
            Self::OtherSlot => {
                "the key has a brace but no hash tag, so no expiry stream can share its slot"
            }
            Self::NoRule => "the hash was under a rule of expiry-streams that this server lacks",
            Self::NotNow => "an expired field is still on its way to the expiry stream",
        }
    }
}

impl Error {
    /// The error line for a call of `command`: no NUL, CR or LF, whatever the client sent.
    pub fn line(&self, command: &str) -> Vec<u8> {
        let fixed = match self {
            Self::Arity => {
                return format!("ERR wrong number of arguments for '{command}' command").into();
            }
            Self::InvalidTime => {
                return format!("ERR invalid expire time in '{command}' command").into();
            }
            Self::TimeOverflows => return format!("ERR invalid expire time in {command}").into(),
            Self::RulesUnreadable(native) => {
                return format!(
                    "NOPERM '{native}' is disabled, and this user's permissions for it cannot be \
                    read; before Redis 7.0.6 that needs the ACL command under its own name"
                )
                .into();
            }
            Self::Denied(native) => {
                return format!(
                    "NOPERM this user has no permissions to run the '{native}' command"
                )
                .into();
            }
            Self::Unavailable(native) => {
                return format!("ERR the server cannot run its '{native}' command here").into();
            }
            Self::Undeliverable(obstacle) => {
                let is_temporary = matches!(obstacle, Obstacle::Elsewhere | Obstacle::NotNow);
                let code = if is_temporary { "TRYAGAIN" } else { "ERR" };
                let cause = obstacle.cause();
                return format!("{code} this would lose an expired field: {cause}").into();
            }
            Self::UnknownArgument(word) => return quoting("ERR unknown argument: ", word),
            Self::UnsupportedOption(word) => return quoting("ERR Unsupported option ", word),
            Self::Setting(why) => return quoting("ERR ", why.as_bytes()),
            Self::WrongType => "WRONGTYPE Operation against a key holding the wrong kind of value",
            Self::Syntax => "ERR syntax error",
            Self::NotAnInteger => "ERR value is not an integer or out of range",
            Self::NotAFloat => "ERR value is not a valid float",
            Self::NotFinite => "ERR value is NaN or Infinity",
            Self::ValueNotAnInteger => "ERR hash value is not an integer",
            Self::ValueNotAFloat => "ERR hash value is not a float",
            Self::IntegerOverflow => "ERR increment or decrement would overflow",
            Self::FloatOverflow => "ERR increment would produce NaN or Infinity",
            Self::OutOfRange => "ERR value is out of range",
            Self::CountOutOfRange => {
                "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807"
            }
            Self::InvalidCursor => "ERR invalid cursor",
            Self::NegativeTime => "ERR invalid expire time, must be >= 0",
            Self::FieldsKeyword => {
                "ERR Mandatory argument FIELDS is missing or not at the right position"
            }
            Self::FieldCountNotPositive => "ERR Number of fields must be a positive integer",
            Self::ExpireFieldCountNotPositive => {
                "ERR Parameter `numFields` should be greater than 0"
            }
            Self::FieldCountInvalid => "ERR invalid number of fields",
            Self::FieldCountMismatch => {
                "ERR The `numfields` parameter must match the number of arguments"
            }
            Self::TwoExpiryOptions => {
                "ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified"
            }
            Self::TwoFieldConditions => "ERR Only one of FXX or FNX arguments can be specified",
            Self::NxWithOtherCondition => {
                "ERR NX and XX, GT or LT options at the same time are not compatible"
            }
            Self::GtWithLt => "ERR GT and LT options at the same time are not compatible",
            Self::PatternTooCostly => "ERR the MATCH pattern takes too long to evaluate",
            Self::HashFull => "ERR a hash with field TTLs holds at most 4294967294 fields",
            Self::OutsidePrefixes => {
                "ERR this key is outside hashttl's key-prefixes, so its fields cannot have a TTL"
            }
            Self::WritableReplica => {
                "READONLY a replica cannot set field TTLs or change a hash that has them"
            }
            Self::VerbatimScript => {
                "ERR hashttl refuses this in a script that is replicated verbatim; set lua-replicate-commands yes"
            }
            Self::HostHasFieldTtls => {
                "ERR this server has field TTLs of its own, so hashttl does not convert its hashes"
            }
            Self::HostLacksFieldTtls => {
                "ERR this server has no field TTLs of its own; HASHTTL.RELEASE DROPTTL keeps the fields and drops their TTLs"
            }
            Self::DroppingTtls => "ERR field TTLs cannot be set while HASHTTL.RELEASE DROPTTL runs",
            Self::ReleaseOnReplica => "ERR HASHTTL.RELEASE runs on a primary only",
            Self::ReleaseByModule => "ERR HASHTTL.RELEASEKEY cannot be called by another module",
            Self::ReleaseNotNow => {
                "TRYAGAIN the hash cannot be released while this server is importing or handing over"
            }
            Self::ReleaseOfTimers => {
                "ERR the hash has timers for an expiry stream, which a plain hash would lose"
            }
            Self::ReleaseOfTtls => {
                "ERR the hash has field TTLs, and this server has none of its own; add DROPTTL to keep the fields and drop their TTLs"
            }
            Self::NoSuchDb => "ERR DB index is out of range",
            Self::Loading => "LOADING the server is loading the dataset in memory",
            Self::NoSuchKey => "ERR no such key",
            Self::NotASortScore => "ERR One or more scores can't be converted into double",
            Self::NotForClients => "ERR this command is for hashttl's own use",
            Self::Interrupted => {
                "TRYAGAIN this server stopped serving the key while its hash was being converted"
            }
        };
        fixed.into()
    }
}

/// What the server sees of a word that it reads as a C string.
pub fn until_nul(word: &[u8]) -> &[u8] {
    match word.iter().position(|&byte| byte == 0) {
        Some(end) => &word[..end],
        None => word,
    }
}

/// Repeats a client's word as the server does: up to a NUL, without line breaks at its end, and with
/// spaces for the others.
fn quoting(prefix: &str, word: &[u8]) -> Vec<u8> {
    let mut word = until_nul(word);
    while let [rest @ .., b'\r' | b'\n'] = word {
        word = rest;
    }
    let mut line = Vec::from(prefix);
    for &byte in word {
        line.push(if byte == b'\r' || byte == b'\n' { b' ' } else { byte });
    }
    line
}
