//! The algebra of sketches, in every format.

use datafusion_hll::{Error, Sketch, Spec};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::simulate::{drawn_registers, sketch_with};
use super::{FORMATS, SPECS, sketch_in, union_of};
use crate::support::seeded;

/// Overlapping sets, on both sides of each format's switch to its dense layout.
fn values() -> impl Strategy<Value = Vec<i64>> {
    let length = prop_oneof![0..3i64, 0..300i64, 0..3000i64];
    (0..2000i64, length).prop_map(|(start, length)| (start..start + length).collect())
}

fn criteo(precision: u8, bits: u8) -> String {
    format!("criteo:precision={precision},bits={bits}")
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn merged_equals_single_pass_and_storing_keeps_the_count(spec in select(&SPECS[..]), a in values(), b in values()) {
        let whole = sketch_in(spec, b.iter().rev().chain(&a));
        let (mut merged, b) = (sketch_in(spec, a), sketch_in(spec, b));
        merged.merge(&b).unwrap();
        prop_assert_eq!(&merged, &whole);
        merged.merge_bytes(&b.to_bytes()).unwrap();
        merged.merge_bytes(&whole.to_bytes()).unwrap();
        prop_assert_eq!(&merged, &whole);

        let mut reread = Sketch::new(whole.spec());
        reread.merge_bytes(&whole.to_bytes()).unwrap();
        prop_assert_eq!(&reread, &whole);
        prop_assert_eq!(Sketch::estimate_bytes(&whole.to_bytes()), Ok(whole.estimate()));
    }

    #[test]
    fn criteo_unions_take_the_lowest_precision_and_the_widest_registers_in_any_order(
        parts in vec((10..14u8, select(&[5u8, 6, 8][..]), values()), 1..4),
    ) {
        let filled = parts.iter().filter(|part| !part.2.is_empty());
        let precision = filled.map(|part| part.0).min().or(parts.iter().map(|part| part.0).max());
        let bits = parts.iter().map(|part| part.1).max().unwrap();
        let expected = sketch_in(&criteo(precision.unwrap(), bits), parts.iter().flat_map(|part| &part.2));
        let mut stored: Vec<_> = parts.iter().map(|(p, bits, values)| sketch_in(&criteo(*p, *bits), values).to_bytes()).collect();
        for _ in 0..stored.len() {
            stored.rotate_left(1);
            prop_assert_eq!(&union_of(&stored), &expected);
        }
    }

    #[test]
    fn converted_criteo_equals_built_there(
        from in (13..=16u8, select(&[6u8, 8][..])),
        to in (10..=13u8, select(&[4u8, 5, 6, 8][..])),
        values in values(),
    ) {
        let mut sketch = Sketch::from_bytes(&sketch_in(&criteo(from.0, from.1), &values).to_bytes()).unwrap();
        sketch.convert(criteo(to.0, to.1).parse().unwrap()).unwrap();
        prop_assert_eq!(sketch, sketch_in(&criteo(to.0, to.1), &values));
    }

    /// Druid's offset runs through every value that Presto has for a precision.
    #[test]
    fn no_sketch_that_we_write_is_taken_for_another_format(
        spec in prop_oneof![
            select(&SPECS[..]).prop_map(str::to_owned),
            (4..=14u8).prop_map(|p| format!("presto:precision={p}")),
            Just("druid".to_owned()),
            (4..=13u8, select(&[4, 6, 8][..])).prop_map(|(p, bits)| format!("datasketches:precision={p},bits={bits}")),
            (4..=13u8, 1..=7u8).prop_map(|(p, bits)| format!("postgres:precision={p},bits={bits}")),
            (4..=13u8).prop_map(|p| format!("ultra:precision={p}")),
        ],
        log_count in -2.0..62.0f64,
        seed in any::<u64>(),
    ) {
        let spec: Spec = spec.parse().unwrap();
        let registers = drawn_registers(&mut SmallRng::seed_from_u64(seed), spec, log_count.exp2());
        // Registers cannot give the layouts that keep hashes.
        let written = match log_count < 8.0 && seed % 2 == 0 {
            true => sketch_in(&spec.to_string(), (0..log_count.exp2() as u64).map(|i| i ^ seed)),
            false => sketch_with(spec, &registers),
        };
        for hint in [None].into_iter().chain(FORMATS.map(Some)) {
            let read = match hint {
                None => Sketch::from_bytes(&written.to_bytes()),
                Some(hint) => Sketch::from_bytes_as(&written.to_bytes(), hint.parse().unwrap()),
            };
            let read = read.unwrap();
            prop_assert_eq!((read.spec().format(), read.estimate()), (spec.format(), written.estimate()));
        }
    }
}

#[test]
fn merging_or_converting_across_formats_names_both_and_changes_nothing() {
    for (a, b) in FORMATS
        .iter()
        .flat_map(|a| FORMATS.map(|b| (*a, b)))
        .filter(|&(a, b)| a != b && (a, b) != ("ultra", "presto"))
    {
        let (mut sketch, other) = (sketch_in(a, 0..9), sketch_in(b, 0..9));
        for result in [
            sketch.merge(&other),
            sketch.merge_bytes(&other.to_bytes()),
            sketch.convert(other.spec()),
        ] {
            let Err(Error::Incompatible(message)) = result else {
                panic!("{a}, {b}: {result:?}")
            };
            assert!(message.contains(a) && message.contains(b), "{message}");
        }
        assert_eq!(sketch, sketch_in(a, 0..9));
    }
}

#[test]
fn druids_two_hashes_are_kept_apart_wherever_they_are_known() {
    let (mut ingest, mut query) = (
        sketch_in("druid", ["a"]),
        sketch_in("druid:hash=query", ["a"]),
    );
    for result in [ingest.merge(&query), ingest.convert(query.spec())] {
        let message = result.unwrap_err().to_string();
        assert!(
            message.contains("hash=ingest") && message.contains("hash=query"),
            "{message}"
        );
    }
    // Bytes do not say, and must not change how later values are hashed.
    query
        .merge_bytes(&sketch_in("druid:hash=query", ["b"]).to_bytes())
        .unwrap();
    query.insert_all(&["a", "b"]).unwrap();
    assert_eq!(query.estimate(), 2);
}

#[test]
fn a_hash_that_a_spec_states_is_kept_for_later_values() {
    for (spec, other) in [
        ("druid:hash=query", "druid"),
        ("datasketches:strings=utf16", "datasketches"),
    ] {
        let (built, spec) = (sketch_in(spec, ["a"]), spec.parse().unwrap());
        let mut merged = Sketch::from_bytes(&built.to_bytes()).unwrap();
        merged.merge(&built).unwrap();
        for mut sketch in [
            Sketch::from_bytes_as(&built.to_bytes(), spec).unwrap(),
            merged,
        ] {
            sketch.insert("a").unwrap();
            assert_eq!(sketch, built);
        }
        assert!(Sketch::new(spec).merge(&sketch_in(other, ["a"])).is_err());
    }
}

/// Binary ids are told from sketches by reading them.
#[test]
fn uuids_do_not_pass_for_sketches() {
    let mut rng = SmallRng::seed_from_u64(1);
    for first in [1, 2, 3, 10, 0x11, 0x12, 0x13, 0x14] {
        let passes = |_: &u32| {
            let mut id: [u8; 16] = rng.random();
            id[0] = first;
            Sketch::estimate_bytes(&id).is_ok()
        };
        // With one first byte in 256, this is under 2 in 100,000 of all ids.
        assert!((0..20_000).filter(passes).count() < 100, "{first}");
    }
}

#[test]
fn formats_that_hash_text_take_a_number_as_its_text() {
    for spec in ["redis", "druid"] {
        assert_eq!(sketch_in(spec, [-42i8]), sketch_in(spec, ["-42"]));
        assert_eq!(
            sketch_in(spec, [u64::MAX]),
            sketch_in(spec, ["18446744073709551615"])
        );
    }
    assert_eq!(
        sketch_in("druid", [1e10, 0.1]),
        sketch_in("druid", ["1.0E10", "0.1"])
    );
    assert_eq!(sketch_in("druid", [0.1f32]), sketch_in("druid", ["0.1"]));
    assert_eq!(
        sketch_in("druid", [[0xfbu8, 0xff]]),
        sketch_in("druid", ["+/8="])
    );
}

#[test]
fn a_format_refuses_a_type_that_its_system_has_no_rule_for() {
    let new = |spec: &str| Sketch::new(spec.parse().unwrap());
    for result in [
        new("redis").insert(0.5),
        new("druid").insert(true),
        new("druid:hash=query").insert(b"a"),
        new("criteo").insert("a"),
        new("datasketches").insert(true),
        new("postgres").insert(0.5),
        new("postgres").insert(1i8),
    ] {
        assert!(result.unwrap_err().to_string().contains("has no hash for"));
    }
}
