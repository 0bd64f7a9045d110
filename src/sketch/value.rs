//! The Rust types that a sketch takes.

// The private trait that seals `Value` passes the crate's own types.
#![allow(private_interfaces)]

use crate::hll::format::{Kind, float_word};

/// A value that a [`Sketch`](crate::Sketch) can count: an integer, float, `bool`, string or byte
/// string. It is hashed as SQL's `approx_set` hashes the same value in a column. So in
/// the `postgres` format an integer's width matters: `1_i32` and `1_i64` are two values.
///
/// Only this crate implements the trait.
pub trait Value: Hashed {}

impl<T: Hashed + ?Sized> Value for T {}

pub trait Hashed {
    #[doc(hidden)]
    const KIND: Kind;

    /// What reaches the hash.
    #[doc(hidden)]
    fn hash_input(&self) -> HashInput<'_>;
}

pub enum HashInput<'a> {
    Word(i64),
    Bytes(&'a [u8]),
}

/// Every value of a type gives the same variant, so callers know which of these to call.
impl<'a> HashInput<'a> {
    #[inline(always)]
    pub(super) fn word(self) -> i64 {
        if let Self::Word(word) = self {
            word
        } else {
            unreachable!("a type of words gave bytes")
        }
    }

    #[inline(always)]
    pub(super) fn bytes(self) -> &'a [u8] {
        if let Self::Bytes(bytes) = self {
            bytes
        } else {
            unreachable!("a type of bytes gave a word")
        }
    }
}

macro_rules! hashed_as {
    ($kind:expr, |$value:ident| $input:expr, for $($type:ty),*) => {$(
        impl Hashed for $type {
            const KIND: Kind = $kind;

            #[inline(always)]
            fn hash_input(&self) -> HashInput<'_> {
                let $value = self;
                $input
            }
        }
    )*};
}

hashed_as!(Kind::Integer(size_of::<Self>() as u8), |n| HashInput::Word(i128::from(*n) as i64), for i8, i16, i32, i64, u8, u16, u32);
hashed_as!(Kind::Integer(8), |n| HashInput::Word(*n as i64), for isize);
hashed_as!(Kind::Unsigned, |n| HashInput::Word(*n as i64), for u64, usize);
hashed_as!(Kind::Float(4), |x| HashInput::Word(float_word(f64::from(*x))), for f32);
hashed_as!(Kind::Float(8), |x| HashInput::Word(float_word(*x)), for f64);
hashed_as!(Kind::Boolean, |flag| HashInput::Word(i64::from(*flag)), for bool);
hashed_as!(Kind::Text, |text| HashInput::Bytes(text.as_bytes()), for str, String);
hashed_as!(Kind::Binary, |bytes| HashInput::Bytes(bytes), for [u8], Vec<u8>);

impl<const N: usize> Hashed for [u8; N] {
    const KIND: Kind = Kind::Binary;

    #[inline(always)]
    fn hash_input(&self) -> HashInput<'_> {
        HashInput::Bytes(self)
    }
}

impl<T: Hashed + ?Sized> Hashed for &T {
    const KIND: Kind = T::KIND;

    #[inline(always)]
    fn hash_input(&self) -> HashInput<'_> {
        T::hash_input(self)
    }
}
