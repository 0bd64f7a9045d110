//! The error messages for invalid stored bytes.

use std::fmt::Arguments;
use std::ops::RangeInclusive;

use crate::error::{Error, Result};

/// Makes the errors of the format with this name.
#[derive(Clone, Copy)]
pub(super) struct Faults(pub &'static str);

impl Faults {
    #[cold]
    pub fn corrupt(self, fault: String) -> Error {
        Error::Corrupt {
            format: self.0,
            fault,
        }
    }

    /// Fails unless `bytes` have exactly the length that `what` calls for.
    #[inline]
    pub fn expect_length(self, bytes: &[u8], expected: usize, what: Arguments) -> Result<()> {
        let found = bytes.len();
        if found == expected {
            return Ok(());
        }
        let fault = if found < expected {
            "truncated"
        } else {
            "trailing bytes"
        };
        Err(self.corrupt(format!(
            "{fault}: {what} takes {expected} bytes, found {found}"
        )))
    }

    #[cold]
    pub fn too_short(self, bytes: &[u8], least: usize, what: Arguments) -> Error {
        self.corrupt(format!(
            "truncated: {what} takes at least {least} bytes, found {}",
            bytes.len()
        ))
    }

    #[inline]
    pub fn expect_precision(self, precision: u8, valid: RangeInclusive<u8>) -> Result<()> {
        if valid.contains(&precision) {
            return Ok(());
        }
        let (low, high) = valid.into_inner();
        Err(self.corrupt(format!("precision {precision} is not from {low} to {high}")))
    }

    /// Fails if a register holds more than any hash can give it.
    #[inline]
    pub fn expect_rank(self, value: u32, limit: u8, precision: u8) -> Result<()> {
        if value <= limit.into() {
            return Ok(());
        }
        Err(self.corrupt(format!(
            "a register holds {value}, and at most {limit} is possible at precision {precision}"
        )))
    }
}
