//! Decides whether a column of text can be numbers with nothing lost.

use crate::files::options::ColumnType;

/// Every decimal of this many digits has a double of its own.
const DOUBLE_DIGITS: usize = 15;

/// What the values so far allow.
#[derive(Clone, Copy, Default)]
pub struct Numbers {
    seen: bool,
    not_integers: bool,
    not_doubles: bool,
    /// The fewest and most digits after a point.
    decimals: Option<(usize, usize)>,
    trailing_zero: bool,
}

impl Numbers {
    /// Takes a tidied value.
    pub fn add(&mut self, text: &str) {
        let digits = text.strip_prefix('-').unwrap_or(text);
        let (whole, fraction) = match digits.split_once('.') {
            Some((whole, fraction)) => (whole, Some(fraction)),
            None => (digits, None),
        };
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        let plain = is_digits(whole)
            && fraction.is_none_or(is_digits)
            && (whole == "0" || !whole.starts_with('0'))
            && text != "-0";
        let significant = digits.trim_start_matches(['0', '.']).bytes();
        self.seen = true;
        self.not_integers |= !plain || text.parse::<i64>().is_err();
        self.not_doubles |= !plain || significant.filter(|&b| b != b'.').count() > DOUBLE_DIGITS;
        if let Some(fraction) = fraction {
            let (fewest, most) = self.decimals.unwrap_or((usize::MAX, 0));
            self.decimals = Some((fewest.min(fraction.len()), most.max(fraction.len())));
            self.trailing_zero |= fraction.ends_with('0');
            // The versions 1.1 and 1.10 would become one, and 1.000 may be a thousand.
            self.not_doubles |= self.trailing_zero && self.decimals.is_some_and(|(a, b)| a != b);
            self.not_doubles |= fraction.bytes().all(|digit| digit == b'0');
        }
    }

    pub fn is_ruled_out(self) -> bool {
        self.not_integers && self.not_doubles
    }

    pub fn kind(self) -> Option<ColumnType> {
        match self {
            _ if !self.seen || self.is_ruled_out() => None,
            _ if self.not_integers => Some(ColumnType::Double),
            _ => Some(ColumnType::Integer),
        }
    }

    /// Whether a tidied value would have let its column be `kind`.
    pub fn fits(kind: Option<ColumnType>, text: &str) -> bool {
        let mut one = Self::default();
        one.add(text);
        match kind {
            Some(ColumnType::Integer) => !one.not_integers,
            _ => !one.not_doubles,
        }
    }
}
