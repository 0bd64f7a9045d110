//! Druid's two ways from a value to bytes, and from there to a register and a rank.
//!
//! Ingestion hashes a value's text, as Java prints it. The `cardinality` aggregator of a query
//! hashes the bits of a number and the UTF-16 of a string.

use std::fmt::{LowerExp, Write};
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::constants::{MAX_RANK, REGISTERS};
use crate::hll::format::value::Kind;
use crate::hll::hash::murmur3;
use crate::hll::registers::Cpu;
use crate::hll::registers::located::Located;

/// The register is in the last two bytes of the digest, and the rank in its first word.
#[inline(always)]
fn locate((first, second): (u64, u64)) -> u64 {
    let rank = (first | 1 << (MAX_RANK - 1)).trailing_zeros() + 1;
    Located::at(second.swap_bytes() as usize % REGISTERS, rank as u8).into()
}

#[inline(always)]
fn of_bytes(bytes: &[u8]) -> u64 {
    locate(murmur3::digest(0, bytes))
}

pub(super) fn text_as_utf8(cpu: Cpu, values: &[&[u8]], hashes: &mut [u64]) {
    murmur3::of_each::<0>(cpu, values, hashes, locate);
}

pub(super) fn text_as_utf16(values: &[&[u8]], hashes: &mut [u64]) {
    murmur3::of_utf16::<0>(values, hashes, locate);
}

pub(super) fn bytes_as_base64(values: &[&[u8]], hashes: &mut [u64]) {
    let mut text = String::new();
    for (hash, value) in hashes.iter_mut().zip(values) {
        text.clear();
        BASE64_STANDARD.encode_string(value, &mut text);
        *hash = of_bytes(text.as_bytes());
    }
}

pub(super) fn numbers_as_bits(cpu: Cpu, kind: Kind, words: &[i64], hashes: &mut [u64]) {
    const QUIET_NAN: u32 = 0x7fc0_0000;
    if kind == Kind::Float(4) {
        for (hash, &word) in hashes.iter_mut().zip(words) {
            let value = f64::from_bits(word as u64) as f32;
            let bits = if value.is_nan() {
                QUIET_NAN
            } else {
                value.to_bits()
            };
            *hash = of_bytes(&bits.to_le_bytes());
        }
        return;
    }
    cpu.map_words(
        words,
        hashes,
        #[inline(always)]
        |word| locate(murmur3::digest_of_word(0, word, 8)),
    );
}

pub(super) fn numbers_as_text(kind: Kind, words: &[i64], hashes: &mut [u64]) {
    let mut digits = itoa::Buffer::new();
    for (hash, &word) in hashes.iter_mut().zip(words) {
        let float = f64::from_bits(word as u64);
        *hash = match kind {
            Kind::Float(4) => of_bytes(java_text(float as f32).as_bytes()),
            Kind::Float(_) => of_bytes(java_text(float).as_bytes()),
            _ => of_bytes(kind.integer_text(word, &mut digits)),
        };
    }
}

/// `Double.toString` and `Float.toString` from Java 19 on: the fewest digits, but at least two,
/// that tell the value from its neighbours, with an exponent outside 0.001 to 10,000,000.
fn java_text<F: LowerExp + FromStr + PartialEq>(value: F) -> String {
    let mut scientific = format!("{value:e}");
    // Rust's shortest form rounds a tie up. Java rounds it to even, as a stated precision does.
    let decimals = scientific
        .find('e')
        .zip(scientific.find('.'))
        .map_or(1, |(end, point)| end - point - 1);
    let nearest = format!("{value:.decimals$e}");
    if nearest.parse().is_ok_and(|parsed: F| parsed == value) {
        scientific = nearest;
    }
    let Some((mantissa, Ok(exponent))) = scientific
        .split_once('e')
        .map(|(m, e)| (m, e.parse::<i32>()))
    else {
        return scientific.replace("inf", "Infinity");
    };
    if !(-3..7).contains(&exponent) {
        return format!("{mantissa}E{exponent}");
    }
    let mut text = String::from(if mantissa.starts_with('-') { "-" } else { "" });
    let digits: String = mantissa.chars().filter(char::is_ascii_digit).collect();
    let digits = digits.trim_end_matches('0');
    let _ = match usize::try_from(exponent) {
        Ok(last_whole) => {
            let (whole, fraction) = digits.split_at(digits.len().min(last_whole + 1));
            write!(
                text,
                "{whole:0<width$}.{fraction:0<1}",
                width = last_whole + 1
            )
        }
        Err(_) => write!(text, "0.{}{digits}", "0".repeat((-exponent - 1) as usize)),
    };
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn floats_print_as_java_prints_them() {
        let lines: Vec<_> = include_str!("../../../../tests/data/java-floats.txt")
            .lines()
            .collect();
        assert!(lines.len() > 100);
        for line in lines {
            let (hex, expected) = line.split_once(' ').unwrap();
            let bits = u64::from_str_radix(hex, 16).unwrap();
            let text = match hex.len() {
                8 => java_text(f32::from_bits(bits as u32)),
                _ => java_text(f64::from_bits(bits)),
            };
            assert_eq!(text, expected, "{hex}");
        }
    }
}
