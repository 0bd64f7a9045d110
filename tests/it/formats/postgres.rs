//! postgresql-hll: its vectors, and unions across its parameters.

use std::ops::Range;

use datafusion_hll::{Error, Sketch};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::vectors::vectors;
use super::{sketch_in, union_of};
use crate::support::{hex, seeded};

fn values() -> impl Strategy<Value = Range<i64>> {
    let length = prop_oneof![0..4i64, 0..60i64, 0..300i64, 0..3000i64];
    (-50..500i64, length).prop_map(|(start, length)| start..start + length)
}

fn rules() -> impl Strategy<Value = String> {
    (select(&[-1, 0, 1, 64, 8192][..]), any::<bool>())
        .prop_map(|(explicit, sparse)| format!("explicit={explicit},sparse={sparse}"))
}

fn built(precision: u8, bits: u8, rules: &str, values: impl IntoIterator<Item = i64>) -> Sketch {
    sketch_in(
        &format!("postgres:precision={precision},bits={bits},{rules}"),
        values,
    )
}

#[test]
fn the_vectors_count_as_in_postgresql_and_are_built_byte_for_byte() {
    for vector in vectors("postgres") {
        let (theirs, name) = (hex(&vector.bytes), &vector.name);
        vector.assert_count(Sketch::estimate_bytes(&vector.bytes).unwrap());
        assert_eq!(
            Sketch::from_bytes(&vector.bytes).unwrap().spec(),
            vector.spec
        );
        assert_eq!(hex(&union_of([&vector.bytes]).to_bytes()), theirs, "{name}");
        // The one with a seed is built among the format's unit tests.
        if vector.json["params"]["seed"] == 0 {
            let ours = vector.build();
            assert_eq!(hex(&ours.to_bytes()), theirs, "{name}");
            vector.assert_count(ours.estimate());
        }
    }
}

#[test]
fn an_integer_is_hashed_at_its_width() {
    let mut sketch = sketch_in("postgres", [1i16]);
    sketch
        .insert(1i32)
        .and(sketch.insert(1i64))
        .and(sketch.insert(true))
        .unwrap();
    assert_eq!(sketch.estimate(), 4);
    sketch
        .insert(1u16)
        .and(sketch.insert(1u32))
        .and(sketch.insert(1u64))
        .unwrap();
    assert_eq!(sketch.estimate(), 4);
}

#[test]
fn other_differences_than_precision_and_width_are_an_error_that_a_conversion_mends() {
    for rule in ["explicit=0", "explicit=256", "sparse=false"] {
        for count in [0, 5, 5000] {
            let mut other = sketch_in(&format!("postgres:{rule}"), 0..count);
            let mut sketch = sketch_in("postgres", 0..9);
            let Err(Error::Incompatible(message)) = sketch.merge_bytes(&other.to_bytes()) else {
                panic!("{rule} was merged")
            };
            assert!(
                message.contains(rule) && message.contains("explicit=-1,sparse=true"),
                "{message}"
            );
            assert_eq!(sketch, sketch_in("postgres", 0..9));
            other
                .convert(sketch.spec())
                .and(sketch.merge(&other))
                .unwrap();
            assert_eq!(sketch, sketch_in("postgres", 0..count.max(9)));
        }
    }
}

/// The extension's formula has no answer once its raw estimate passes the hashes that it can tell apart.
#[test]
fn narrow_registers_give_a_count_for_as_long_as_one_has_room() {
    for (bits, count) in [(1, 3000), (2, 15_000), (3, 250_000)] {
        let sketch = built(10, bits, "explicit=0", 0..count);
        let error = sketch.estimate() as f64 / count as f64 - 1.0;
        assert!(error.abs() < 0.15, "{sketch:?}");
        let bounds = sketch.bounds(0.99).unwrap();
        assert!(
            (bounds.lower..=bounds.upper).contains(&(count as u64)),
            "{bounds:?}"
        );

        let full = built(4, bits, "explicit=0", 0..count).bounds(0.95).unwrap();
        assert_eq!((full.estimate, full.upper), (u64::MAX, u64::MAX));
        assert!((16..count as u64).contains(&full.lower), "{full:?}");
    }
}

#[test]
fn an_overlap_sees_no_further_than_the_narrower_registers() {
    let (a, b) = (
        built(11, 3, "explicit=0", 0..150_000),
        built(11, 6, "explicit=4", 75_000..225_000),
    );
    let shared = a.overlap(&b, 0.99).unwrap().shared;
    assert!(
        (shared.lower..shared.upper).contains(&75_000) && shared.lower > 50_000,
        "{shared:?}"
    );
}

proptest! {
    #![proptest_config(seeded(300))]

    /// The widest sketch decides how many hashes a union keeps, even if it comes last.
    #[test]
    fn unions_take_the_lowest_precision_and_the_widest_registers_in_any_order(
        rules in rules(),
        parts in vec((6..11u8, 5..=7u8, values()), 1..5),
    ) {
        let filled = parts.iter().filter(|part| !part.2.is_empty());
        let precision = filled.map(|part| part.0).min().or(parts.iter().map(|part| part.0).max());
        let bits = parts.iter().map(|part| part.1).max().unwrap();
        let expected = built(precision.unwrap(), bits, &rules, parts.iter().flat_map(|part| part.2.clone()));
        let mut stored: Vec<_> = parts.iter().map(|(p, bits, values)| built(*p, *bits, &rules, values.clone()).to_bytes()).collect();
        let first = union_of(&stored);
        prop_assert_eq!(first.spec(), expected.spec());
        prop_assert_eq!(first.estimate_by("raw"), expected.estimate_by("raw"));
        // Registers never become hashes again.
        if stored.iter().all(|bytes| bytes[0] <= 0x12) || expected.to_bytes()[0] > 0x12 {
            prop_assert_eq!(&first, &expected);
        }
        for _ in 1..stored.len() {
            stored.rotate_left(1);
            prop_assert_eq!(&union_of(&stored), &first);
        }
    }

    #[test]
    fn converted_equals_built_there(
        rules in rules(),
        from in (10..=17u8, 5..=7u8),
        to in (4..=10u8, 1..=5u8),
        values in values(),
    ) {
        let mut sketch = Sketch::from_bytes(&built(from.0, from.1, &rules, values.clone()).to_bytes()).unwrap();
        let expected = built(to.0, to.1, &rules, values);
        sketch.convert(expected.spec()).unwrap();
        prop_assert_eq!(&sketch, &expected);
        prop_assert_eq!(union_of([sketch.to_bytes()]), expected);
    }
}
