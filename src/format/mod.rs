//! Sketch formats: each one's hash, byte layouts and choice of estimator.
//!
//! A format is a module with one type that implements [`Format`] and [`Codec`], and a line in
//! [`STORED`]. The floors above see only [`FormatId`] and [`Table`], and pay one virtual call for
//! a batch of input.

#[cfg(feature = "datafusion")]
mod counters;
mod criteo;
mod datasketches;
mod druid;
mod faults;
mod insert;
mod murmur2;
mod murmur3;
mod pages;
mod postgres;
mod presto;
mod redis;
mod slots;
mod state;
mod table;
mod ultra;
mod value;

use std::ops::{Deref, RangeInclusive};

pub(crate) use presto::precision_for_error;
pub(crate) use table::{Group, Table};
pub(crate) use value::{Kind, float_word};

use crate::error::{Error, Result};
use crate::estimate::{self, Confidence, bounds};
use crate::registers::{Contents, Cpu, Params, Registers, Scheme};
use slots::Slots;

/// The formats that users name and store. The first is the default.
static STORED: &[&dyn StoredFormat] = &[
    &presto::Presto,
    &redis::Redis,
    &druid::Druid,
    &criteo::Criteo,
    &datasketches::DataSketches,
    &postgres::Postgres,
    &ultra::Ultra,
];

/// The sketches behind `approx_distinct`, which never leave a query.
#[cfg(feature = "datafusion")]
static COUNTERS: &[&dyn Format] = &[&counters::Approximate, &counters::Exact16];
#[cfg(not(feature = "datafusion"))]
static COUNTERS: &[&dyn Format] = &[];

/// A group, and bytes to merge into it.
pub(crate) type Row<'a> = (usize, &'a [u8]);

/// How a format turns values into sketches.
pub(crate) trait Format: Sync {
    fn name(&self) -> &'static str;

    fn precisions(&self) -> RangeInclusive<u8>;

    /// The other format, of the same hash, that a sketch can be [reduced](StoredFormat::reduce) to.
    fn reduces_to(&self) -> Option<&'static str> {
        None
    }

    /// Whether the format's own system has a rule for hashing such a value.
    fn accepts(&self, _params: Params, _kind: Kind) -> bool {
        true
    }

    fn hash_words(&self, cpu: Cpu, params: Params, kind: Kind, words: &[i64], hashes: &mut [u64]);

    fn hash_bytes(
        &self,
        cpu: Cpu,
        params: Params,
        kind: Kind,
        values: &[&[u8]],
        hashes: &mut [u64],
    );

    /// Room for sketches of this format: `Box::new(slots::Of::<Self>::default())`.
    fn slots(&self) -> Box<dyn Slots>;
}

/// How a format's stored bytes are specified, recognised and read in place.
pub(crate) trait StoredFormat: Format {
    fn default_params(&self) -> Params;

    /// The keys of a spec.
    fn settings(&self) -> &'static [Setting];

    /// The largest value that a hash can give a register.
    #[inline]
    fn max_rank(&self, params: Params) -> u8 {
        65 - params.precision
    }

    /// Turns registers as the scheme keeps them into HyperLogLog's, from 0 to the largest rank.
    fn to_ranks(&self, _params: Params, _registers: &mut [u8]) {}

    /// The relative standard error of a large count, times the root of the number of registers.
    fn standard_error(&self) -> f64 {
        estimate::STANDARD_ERROR
    }

    /// The counts that may have given these registers, as the scheme keeps them.
    fn range(&self, params: Params, registers: &mut [u8], confidence: Confidence) -> (f64, f64) {
        bounds::of_registers(
            params.precision,
            Cpu::best().summarize(registers),
            confidence,
        )
    }

    /// The stored bytes that the same values have in the format that this one reduces to.
    fn reduce(&self, _bytes: &[u8]) -> Result<Vec<u8>> {
        unreachable!("{} reduces to no format", self.name())
    }

    /// Whether the layout clips registers so low that a union of small stored sketches falls short.
    #[cfg(feature = "rollup")]
    fn caps_unions(&self, _params: Params) -> bool {
        false
    }

    /// Whether `bytes` start as this format's do, and no other's. They may still be invalid.
    fn recognizes(&self, bytes: &[u8]) -> bool;

    /// Validates all of `bytes`.
    fn inspect(&self, bytes: &[u8]) -> Result<Header>;

    /// Whether [`describe`](Self::describe) takes the precision on trust.
    fn trusts_precision(&self) -> bool {
        false
    }

    /// Given bytes that are no valid sketch on their own, but are said to be of this format and
    /// `params`: the same sketch in a layout that describes itself, or `None` for the system's NULL.
    fn describe(&self, _params: Params, bytes: &[u8]) -> Result<Option<Vec<u8>>> {
        StoredId::inspect_any(bytes).map(|_| Some(bytes.to_vec()))
    }

    /// Validates `bytes`, and gives the count that the format's own system would.
    fn count_stored(&self, bytes: &[u8]) -> Result<u64>;

    /// How many of the first rows this format recognises.
    fn run_length(&self, rows: &[Row]) -> usize {
        rows.iter().take_while(|row| self.recognizes(row.1)).count()
    }

    /// Sets `counts[group]` for each row.
    fn count_all(&self, rows: &[Row], counts: &mut [u64]) -> Result<()> {
        for &(group, bytes) in rows {
            counts[group] = self.count_stored(bytes)?;
        }
        Ok(())
    }
}

/// The part of a format that is compiled into the loops over groups. The defaults are for the
/// counters, which have no stored bytes.
pub(crate) trait Codec: 'static {
    type Scheme: Scheme;

    /// The keys of a sparse sketch's entries, if its stored bytes keep them.
    fn keys(_params: Params, _entries: &[EntryOf<Self>]) -> Option<Keys> {
        None
    }

    /// Validates `bytes`, and merges them into `slot` without unpacking them first.
    fn merge_stored(_slot: &mut Slot<Self>, _bytes: &[u8]) -> Result<()> {
        Err(never_stored())
    }

    /// Appends the stored bytes of a sketch.
    fn write(_params: Params, _contents: ContentsOf<Self>, _out: &mut Vec<u8>) -> Result<()> {
        Err(never_stored())
    }

    /// Appends the dense layout, even where [`write`](Self::write) would choose another.
    fn write_dense(params: Params, registers: &[u8], out: &mut Vec<u8>) -> Result<()> {
        Self::write(params, Contents::Dense(registers), out)
    }

    fn count(params: Params, contents: ContentsOf<Self>) -> u64;
}

/// [`Codec::count`] for a format whose layouts clip: storing a sketch must not change its count.
fn count_as_written<C: Codec + StoredFormat>(
    format: &C,
    params: Params,
    contents: ContentsOf<C>,
) -> u64 {
    let mut bytes = Vec::new();
    C::write(params, contents, &mut bytes)
        .and_then(|()| format.count_stored(&bytes))
        .expect("a format reads what it writes")
}

/// A group's sketch, or `None` while the group has had no input.
pub(crate) type Slot<C> = Option<Registers<<C as Codec>::Scheme>>;
pub(crate) type EntryOf<C> = <<C as Codec>::Scheme as Scheme>::Entry;
pub(crate) type ContentsOf<'a, C> = Contents<'a, EntryOf<C>>;

/// What tells the values of a sparse sketch apart.
pub(crate) struct Keys {
    /// Two values have the same key once in this many times.
    pub space: f64,
    pub ascending: Vec<u64>,
}

/// What stored bytes say of themselves.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Header {
    pub params: Params,
    /// The format's own word for the layout.
    pub layout: &'static str,
}

/// One `key=value` of a spec.
pub(crate) struct Setting {
    pub name: &'static str,
    pub role: Role,
    /// The valid values, in words.
    pub choices: &'static str,
    pub get: fn(Params) -> String,
    /// The parameters with this key set, if the value is valid.
    pub set: fn(Params, &str) -> Option<Params>,
}

/// What a [`Setting`] decides.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// Something that stored bytes record, and that a conversion can change.
    Shape,
    /// How values are hashed, which stored bytes do not record.
    Hash,
    /// How `hll_convert` writes its result, and nothing else.
    Export,
}

/// A format's place in the lists above. Partial states carry it; nothing stored does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FormatId(u8);

/// A [`FormatId`] known to be in [`STORED`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct StoredId(u8);

impl FormatId {
    fn from_byte(byte: u8) -> Option<Self> {
        (usize::from(byte) < STORED.len() + COUNTERS.len()).then_some(Self(byte))
    }

    /// For messages: "a presto sketch".
    pub fn a_sketch(self) -> String {
        let (name, vowels) = (self.name(), ['a', 'e', 'i', 'o', 'u']);
        let article = if name.starts_with(vowels) { "an" } else { "a" };
        format!("{article} {name} sketch")
    }

    /// The counter with a fast hash and an estimator for any precision.
    pub fn approximate() -> Self {
        Self(STORED.len() as u8)
    }

    /// The counter that is exact for values of up to 16 bits, with its only parameters.
    #[cfg(feature = "datafusion")]
    pub fn exact16() -> (Self, Params) {
        (Self(STORED.len() as u8 + 1), counters::Exact16::PARAMS)
    }
}

impl Deref for FormatId {
    type Target = dyn Format;

    fn deref(&self) -> &Self::Target {
        match STORED.get(usize::from(self.0)) {
            Some(&format) => format,
            None => COUNTERS[usize::from(self.0) - STORED.len()],
        }
    }
}

impl StoredId {
    pub const DEFAULT: Self = Self(0);

    pub fn all() -> impl Iterator<Item = Self> {
        (0..STORED.len() as u8).map(Self)
    }

    /// The names of all formats, for messages.
    pub fn names() -> String {
        let names: Vec<_> = STORED.iter().map(|format| format.name()).collect();
        names.join(", ")
    }

    pub fn id(self) -> FormatId {
        FormatId(self.0)
    }

    /// The format that `bytes` claim to be in.
    pub fn detect(bytes: &[u8]) -> Result<Self> {
        Self::all()
            .find(|format| format.recognizes(bytes))
            .ok_or_else(|| {
                let start: String = bytes
                    .iter()
                    .take(8)
                    .map(|byte| format!("{byte:02x}"))
                    .collect();
                let found = match bytes.len() {
                    0 => "it has no bytes".to_owned(),
                    len => format!("its {len} bytes start with {start}"),
                };
                let names = Self::names();
                Error::UnknownFormat(format!("not a sketch in a known format ({names}): {found}"))
            })
    }

    /// The format and header of bytes that are one valid sketch.
    pub fn inspect_any(bytes: &[u8]) -> Result<(Self, Header)> {
        let format = Self::detect(bytes)?;
        Ok((format, format.inspect(bytes)?))
    }

    /// Calls `work` on each run of rows that are in one format.
    pub fn for_each_run(
        mut rows: &[Row],
        mut work: impl FnMut(Self, &[Row]) -> Result<()>,
    ) -> Result<()> {
        while let Some((_, bytes)) = rows.first() {
            let format = Self::detect(bytes)?;
            let run;
            (run, rows) = rows.split_at(format.run_length(rows));
            work(format, run)?;
        }
        Ok(())
    }
}

impl Deref for StoredId {
    type Target = dyn StoredFormat;

    fn deref(&self) -> &Self::Target {
        STORED[usize::from(self.0)]
    }
}

/// The error for a union of two formats.
pub(crate) fn mixed_formats(a: FormatId, b: FormatId) -> Error {
    let why = remedy(a, b)
        .unwrap_or("their hashes differ, so shared values would count twice".to_owned());
    let (a, b) = (a.a_sketch(), b.a_sketch());
    Error::Incompatible(format!("cannot merge {a} with {b}: {why}"))
}

/// How two formats can meet, if they have one hash.
pub(crate) fn remedy(a: FormatId, b: FormatId) -> Option<String> {
    let (from, to) = [(a, b), (b, a)]
        .into_iter()
        .find(|(from, to)| from.reduces_to() == Some(to.name()))?;
    let (from, to) = (from.name(), to.name());
    Some(format!(
        "{from} knows more than {to}; convert it first, as with hll_convert(sketch, '{to}')"
    ))
}

fn never_stored() -> Error {
    Error::Incompatible("the state of approx_distinct can only be counted".to_owned())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(20_000))]

        /// A run of rows is read by the format of its first, so the order of the list must not matter.
        #[test]
        fn no_two_formats_recognize_the_same_bytes(
            mut bytes in vec(prop_oneof![0..12u8, 15..22u8, proptest::sample::select(&b"HYLU"[..])], 0..6),
            length in prop_oneof![0..20usize, 1026..1033usize],
        ) {
            bytes.resize(length, 0);
            prop_assert!(StoredId::all().filter(|format| format.recognizes(&bytes)).count() <= 1);
        }
    }
}
