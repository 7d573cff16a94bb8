//! Commands and options that some hosts have of their own, and the module supplies on the others.

use crate::host::features;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Builtin {
    /// HEXPIRE and its family.
    FieldTtls,
    Hrandfield,
    /// Of HSCAN.
    Novalues,
    /// NX, XX, GT and LT for EXPIRE, and EXPIRETIME.
    KeyTtlConditions,
    /// An error for a time that overflows in EXPIRE, in words that later hosts have changed.
    EarlyOverflowError,
}

impl Builtin {
    pub fn exists(self) -> bool {
        match self {
            Self::FieldTtls => features().field_ttls,
            Self::Hrandfield => features().hrandfield,
            Self::Novalues => features().novalues,
            Self::KeyTtlConditions => !features().legacy,
            Self::EarlyOverflowError => features().legacy && features().refuses_overflow,
        }
    }
}
