//! Decimals for stored sketches.
//!
//! Presto hashes a decimal as the nearest double. That merges neighbouring ids of 16 digits or
//! more, so those are hashed as text. Either way the column's precision and scale play no part.

use std::fmt::Display;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::{ArrowNativeType, DataType, i256};
use datafusion::common::{Result, internal_err};

use super::sink::Sink;
use crate::functions::primitives::natives;
use crate::hll::format::float_word;

/// Different decimals of up to this many digits have different nearest doubles.
const SAFE_DIGITS: usize = 15;
/// The highest power of ten that a double holds exactly.
const EXACT_POWER: i8 = 22;

pub(super) trait Unscaled: ArrowNativeType + Display {
    fn narrow(self) -> Option<i64>;
}

macro_rules! unscaled {
    ($($integer:ty),*) => {$(
        impl Unscaled for $integer {
            fn narrow(self) -> Option<i64> {
                i128::from(self).try_into().ok()
            }
        }
    )*};
}
unscaled!(i32, i64, i128);

impl Unscaled for i256 {
    fn narrow(self) -> Option<i64> {
        self.to_i128()?.narrow()
    }
}

#[derive(Debug, PartialEq)]
enum Canonical {
    Double(f64),
    Text(String),
}

fn canonical(unscaled: &str, scale: i8) -> Canonical {
    let (sign, digits) = unscaled.split_at(usize::from(unscaled.starts_with('-')));
    let significant = digits.trim_end_matches('0');
    let exponent = (digits.len() - significant.len()) as isize - isize::from(scale);
    if significant.len() <= SAFE_DIGITS
        && let Ok(nearest) = format!("{sign}0{significant}e{exponent}").parse()
    {
        return Canonical::Double(nearest);
    }
    let zeros = |count: isize| "0".repeat(count.unsigned_abs());
    let whole_digits = significant.len() as isize + exponent;
    Canonical::Text(if exponent >= 0 {
        format!("{sign}{significant}{}", zeros(exponent))
    } else if whole_digits > 0 {
        let (whole, fraction) = significant.split_at(whole_digits as usize);
        format!("{sign}{whole}.{fraction}")
    } else {
        format!("{sign}0.{}{significant}", zeros(whole_digits))
    })
}

pub(super) fn hash<T: Unscaled>(sink: Sink, array: &dyn Array, hashes: &mut [u64]) -> Result<()> {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    let (&Decimal32(_, scale)
    | &Decimal64(_, scale)
    | &Decimal128(_, scale)
    | &Decimal256(_, scale)) = array.data_type()
    else {
        return internal_err!("{} has no scale", array.data_type());
    };
    // Dividing two exact doubles rounds correctly, which spares most values a trip through text.
    let divisor = (0..=EXACT_POWER)
        .contains(&scale)
        .then(|| 10u128.pow(scale as u32) as f64);
    let quick = |value: T| {
        let short = value
            .narrow()
            .filter(|n| n.unsigned_abs() < 10u64.pow(SAFE_DIGITS as u32))?;
        Some(short as f64 / divisor?)
    };
    let values = natives::<T>(array);
    sink.converted(&values, hashes, |value| {
        float_word(quick(value).unwrap_or_default())
    })?;
    for (&value, hash) in values
        .iter()
        .zip(hashes)
        .filter(|(value, _)| quick(**value).is_none())
    {
        let hash = std::slice::from_mut(hash);
        match canonical(&value.to_string(), scale) {
            Canonical::Double(nearest) => sink.words(&[float_word(nearest)], hash),
            Canonical::Text(text) => sink.bytes(&[text.as_bytes()], hash),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fifteen_significant_digits_are_a_double_and_more_are_plain_text() {
        let text = |text: &str| Canonical::Text(text.to_owned());
        for (unscaled, scale, expected) in [
            ("0", 30, Canonical::Double(0.0)),
            ("-150000000000000000000", 20, Canonical::Double(-1.5)),
            (
                "123456789012345000",
                0,
                Canonical::Double(1.23456789012345e17),
            ),
            ("12", -3, Canonical::Double(12000.0)),
            ("1234567890123456", 0, text("1234567890123456")),
            ("123456789012345600", 2, text("1234567890123456")),
            ("1234567890123456", -2, text("123456789012345600")),
            ("-12345678901234560", 3, text("-12345678901234.56")),
            ("1234567890123456", 16, text("0.1234567890123456")),
            ("1234567890123456", 18, text("0.001234567890123456")),
        ] {
            assert_eq!(
                canonical(unscaled, scale),
                expected,
                "{unscaled} at scale {scale}"
            );
        }
    }
}
