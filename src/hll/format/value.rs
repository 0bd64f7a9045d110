//! The types of value that formats hash. A value reaches a hash either as a 64-bit *word* or as
//! bytes, together with its original [`Kind`].

/// A type of value, as finely as any format's hash tells types apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// An integer of this many bytes, as a word.
    Integer(u8),
    /// The bits of a `u64`, as a word.
    Unsigned,
    /// A float of this many bytes, as the [`float_word`] of its value.
    Float(u8),
    /// A [`float_word`] if it has at most 15 significant digits, otherwise its text as bytes.
    Decimal,
    /// The word 0 or 1.
    Boolean,
    /// Days since 1970, as a word.
    Date,
    /// A timestamp, time or duration, as 16 little-endian bytes of nanoseconds.
    Time,
    /// UTF-8 bytes.
    Text,
    /// Bytes.
    Binary,
}

impl Kind {
    /// The decimal text of an integer of this kind.
    #[inline(always)]
    pub(super) fn integer_text(self, word: i64, digits: &mut itoa::Buffer) -> &[u8] {
        match self {
            Self::Unsigned => digits.format(word as u64).as_bytes(),
            _ => digits.format(word).as_bytes(),
        }
    }
}

/// Which bytes of an integer a format hashes.
#[cfg(any(test, feature = "rollup"))]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IntegerHashing {
    /// Its bits, after it is widened to 64.
    Widened,
    /// Its bits at its own width, so an `i32` and an `i64` of the same value hash differently.
    OwnWidth,
    /// Its decimal digits, so `u64::MAX` and `-1_i64` hash differently.
    Digits,
}

/// The bits of `value`, with every NaN alike. Negative zero stays apart from zero.
#[inline(always)]
pub(crate) fn float_word(value: f64) -> i64 {
    const QUIET_NAN: i64 = 0x7ff8 << 48;
    if value.is_nan() {
        QUIET_NAN
    } else {
        value.to_bits() as i64
    }
}
