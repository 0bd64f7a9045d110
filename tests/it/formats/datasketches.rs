//! DataSketches: its vectors, and both ways through Apache's own crate.

use std::ops::Range;

use datafusion_hll::Sketch;
use datasketches::hash::value::{canonical_float, raw_bytes};
use datasketches::hll::{HllSketch, HllType, HllUnion};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::vectors::vectors;
use super::{sketch_in, union_of};
use crate::support::{hex, seeded};

const WIDTHS: [(u8, HllType); 3] = [(4, HllType::Hll4), (6, HllType::Hll6), (8, HllType::Hll8)];
const REGISTER_MODE: u8 = 2;

fn ours(precision: u8, bits: u8, values: impl IntoIterator<Item = i64>) -> Sketch {
    sketch_in(
        &format!("datasketches:precision={precision},bits={bits}"),
        values,
    )
}

fn theirs(precision: u8, width: HllType, values: impl IntoIterator<Item = i64>) -> HllSketch {
    let mut sketch = HllSketch::new(precision, width).unwrap();
    values.into_iter().for_each(|value| sketch.update(value));
    sketch
}

fn read_by_them(sketch: &Sketch) -> HllSketch {
    HllSketch::deserialize(&sketch.to_bytes()).unwrap()
}

fn mode(bytes: &[u8]) -> u8 {
    bytes[7] & 3
}

/// Overlapping sets: empty, lists, sets and registers.
fn values() -> impl Strategy<Value = Range<i64>> {
    let length = prop_oneof![0..10i64, 0..120i64, 0..500i64, 0..9000i64];
    (-50..500i64, length).prop_map(|(start, length)| start..start + length)
}

#[test]
fn the_vectors_count_as_in_the_libraries_and_hold_what_we_build() {
    for vector in vectors("datasketches") {
        let (built, name) = (vector.build(), &vector.name);
        vector.assert_count(Sketch::estimate_bytes(&vector.bytes).unwrap());
        let (rewritten, bytes) = (union_of([&vector.bytes]), built.to_bytes());
        if vector.json["params"]["start_dense"] == true {
            assert_eq!(union_of([&vector.bytes, &bytes]), rewritten);
            assert_eq!(built.estimate_by("raw"), rewritten.estimate_by("raw"));
            continue;
        }
        assert_eq!(hex(&bytes), hex(&rewritten.to_bytes()), "{name}");
        assert_eq!(
            (bytes[3], bytes[7]),
            (vector.bytes[3], vector.bytes[7]),
            "{name}"
        );

        // A compact sketch of theirs differs only in what depends on order.
        if vector.json["params"]["compact"] == true && mode(&bytes) == REGISTER_MODE {
            let end = 40 + (1 << bytes[3]) * (4 + 2 * usize::from(bytes[7] >> 2)) / 8;
            let fixed = |all: &[u8]| (all.len(), all[6], hex(&all[16..end]));
            assert_eq!(fixed(&bytes), fixed(&vector.bytes), "{name}");
            let has_exceptions = bytes.len() > end + 1;
            assert_eq!(
                bytes[4],
                vector.bytes[4] * u8::from(has_exceptions),
                "{name}"
            );
        }
    }
}

#[test]
fn values_follow_sparks_rules() {
    let spec = "datasketches";
    assert_eq!(sketch_in(spec, [-5i8]), sketch_in(spec, [-5i64]));
    assert_eq!(sketch_in(spec, [-5i32]), sketch_in(spec, [-5i64]));
    assert_eq!(sketch_in(spec, ["é"]), sketch_in(spec, ["é".as_bytes()]));
    assert_eq!(sketch_in(spec, [1.5f32, -0.0]), sketch_in(spec, [1.5, 0.0]));
    assert_ne!(sketch_in(spec, [i64::MIN]), sketch_in(spec, [0]));

    let utf16 = "datasketches:strings=utf16";
    assert_eq!(sketch_in(utf16, ["é"]), sketch_in(spec, [[0xe9u8, 0]]));
    assert_eq!(sketch_in(utf16, [b"ab"]), sketch_in(spec, [b"ab"]));

    let mut library = HllSketch::new(12, HllType::Hll8).unwrap();
    library.update(raw_bytes::from_str("a string of more than sixteen bytes"));
    library.update(canonical_float::from_f64(-f64::NAN));
    let mut built = sketch_in(spec, ["a string of more than sixteen bytes"]);
    built.insert(f32::NAN).unwrap();
    assert_eq!(union_of([library.serialize()]), built);
}

#[test]
fn empty_strings_are_skipped_at_every_size() {
    for spec in [
        "datasketches:precision=8",
        "datasketches:precision=8,strings=utf16",
    ] {
        for count in [0, 1, 7, 8, 24, 25, 3000] {
            let ids = || (0..count).map(|id| id.to_string());
            let blanks = vec![String::new(); 100];
            let with_blanks = sketch_in(
                spec,
                blanks.iter().cloned().chain(ids()).chain(blanks.clone()),
            );
            assert_eq!(with_blanks, sketch_in(spec, ids()), "{count}");
            assert_eq!(with_blanks.is_empty(), count == 0);
        }
    }
}

#[test]
fn the_running_estimate_is_used_only_where_it_is_valid() {
    let library = theirs(12, HllType::Hll8, 0..100_000);
    let [running, composite] = [library.estimate(), library.composite_estimate()];
    assert!((running - composite).abs() > 1000.0);
    let count = |change: &dyn Fn(&mut Vec<u8>)| {
        let mut bytes = library.serialize();
        change(&mut bytes);
        Sketch::estimate_bytes(&bytes).unwrap() as f64
    };
    assert_eq!(count(&|_| ()), running.round());
    let out_of_order = count(&|bytes| bytes[5] |= 16);
    assert!((out_of_order / composite - 1.0).abs() < 1e-3);
    assert_eq!(count(&|bytes| bytes[8..16].fill(0)), out_of_order);
}

/// Small sketches have ranks far above their lowest only by luck, so these values were picked for it.
#[test]
fn exceptions_pass_both_ways() {
    let is_high = |&value: &i64| ours(4, 8, [value]).to_bytes()[11] >> 2 >= 15;
    let high: Vec<i64> = (0..150_000).filter(is_high).collect();
    assert!(high.len() > 6);
    for precision in [4, 9, 12, 14] {
        let values = || (high.iter().copied()).chain(-(1 << precision)..0);
        let (built, library) = (
            ours(precision, 4, values()),
            theirs(precision, HllType::Hll4, values()),
        );
        let bytes = built.to_bytes();
        assert!(bytes.len() > 40 + (1 << precision) / 2);
        assert_eq!(union_of([library.serialize()]), built);
        assert_eq!(union_of([read_by_them(&built).serialize()]), built);
        assert_eq!(
            read_by_them(&built).estimate(),
            library.composite_estimate()
        );
    }
}

/// Our count's distance from the library's, beyond rounding, in standard errors.
fn gap(sketch: &Sketch) -> f64 {
    let (count, library) = (sketch.estimate() as f64, read_by_them(sketch).estimate());
    ((count - library).abs() - 0.5).max(0.0) / library / sketch.spec().standard_error()
}

/// The figures of `docs/formats.md` come from the same comparison, in `examples/accuracy`.
#[test]
fn the_composite_estimate_is_within_a_standard_error_of_the_librarys() {
    let mut gaps = Vec::new();
    for (precision, trials) in [(4, 50), (5, 50), (7, 20), (10, 5), (12, 2), (15, 1)] {
        let m = 1i64 << precision;
        for trial in 0..trials {
            let mut sketch = ours(precision, 8, []);
            for step in 0..200 {
                let values = (step * m / 16..(step + 1) * m / 16).map(|i| (trial << 32) + i);
                sketch.insert_all(&Vec::from_iter(values)).unwrap();
                gaps.push(gap(&sketch));
            }
        }
    }
    gaps.sort_by(f64::total_cmp);
    assert!(gaps[gaps.len() * 99 / 100] < 0.1 && gaps[gaps.len() - 1] < 1.0);
}

/// There a slight difference from the library's tables would choose the other estimator.
#[test]
fn that_holds_at_the_switch_between_its_estimators() {
    for (precision, counts) in [(5, 15..30), (6, 35..50), (9, 320..340)] {
        for trial in 0..1000 {
            let mut sketch = ours(precision, 8, (0..counts.start).map(|i| (trial << 32) + i));
            for value in counts.clone() {
                sketch.insert((trial << 32) + value).unwrap();
                assert!(gap(&sketch) < 1.0, "{sketch:?} in trial {trial}");
            }
        }
    }
}

#[test]
fn the_largest_precision_passes_both_ways() {
    for count in [196_000, 200_000] {
        let (built, library) = (ours(21, 4, 0..count), theirs(21, HllType::Hll4, 0..count));
        assert_eq!(mode(&built.to_bytes()) == REGISTER_MODE, count == 200_000);
        assert_eq!(union_of([library.serialize()]), built);
        assert!((built.estimate() as f64 - read_by_them(&built).estimate()).abs() < 1.0);
        let bounds = built.bounds(0.99).unwrap();
        assert!(
            (bounds.lower..=bounds.upper).contains(&(count as u64)),
            "{bounds:?}"
        );
    }
}

#[test]
fn only_over_a_thousand_coupons_of_one_precision_count_as_its_registers() {
    for (count, precision) in [(1024, 14), (1025, 4)] {
        let mut stored = Vec::from_iter((0..count).map(|id| ours(4, 8, [id]).to_bytes()));
        stored.push(ours(14, 8, 0..5000).to_bytes());
        assert_eq!(union_of(&stored), ours(precision, 8, 0..5000));
        assert_eq!(union_of(stored.iter().rev()), ours(precision, 8, 0..5000));
    }
}

#[test]
fn druids_value_of_no_bytes_is_an_empty_sketch() {
    let read = Sketch::from_bytes_as(&[], "datasketches:bits=4".parse().unwrap()).unwrap();
    assert_eq!(hex(&read.to_bytes()), "0201070c030c0000");
}

#[test]
fn the_string_encodings_are_kept_apart_wherever_they_are_known() {
    let utf16 = "datasketches:precision=9,strings=utf16";
    let mut wide = sketch_in(utf16, ["a"]);
    let message = wide
        .merge(&sketch_in("datasketches", ["a"]))
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("strings=utf8") && message.contains("strings=utf16"),
        "{message}"
    );
    // Bytes do not say, and must not change how later values are hashed.
    wide.fold(8).unwrap();
    for precision in [12, 9] {
        let spec = format!("datasketches:precision={precision},strings=utf16");
        wide.merge_bytes(&sketch_in(&spec, ["b"]).to_bytes())
            .unwrap();
    }
    wide.insert_all(&["a", "b"]).unwrap();
    assert_eq!(wide.estimate(), 2);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn what_the_library_builds_is_read_here(precision in 4..15u8, (bits, width) in select(&WIDTHS[..]), values in values()) {
        let (library, built) = (theirs(precision, width, values.clone()), ours(precision, bits, values.rev()));
        let bytes = library.serialize();
        prop_assert_eq!(Sketch::estimate_bytes(&bytes), Ok(library.estimate().round() as u64));
        prop_assert_eq!(mode(&built.to_bytes()), mode(&bytes));
        prop_assert_eq!(union_of([bytes]), built);
    }

    #[test]
    fn what_is_built_here_is_counted_extended_and_united_by_the_library(
        precision in 4..15u8,
        (bits, width) in select(&WIDTHS[..]),
        [a, b] in [values(), values()],
    ) {
        let mut read = read_by_them(&ours(precision, bits, a.clone()));
        let expected = theirs(precision, width, a.clone()).composite_estimate();
        prop_assert!((read.estimate() - expected).abs() <= 1e-9 * expected);

        let whole = ours(precision, bits, a.chain(b.clone()));
        let mut union = HllUnion::new(precision).unwrap();
        union.update(&read);
        union.update(&read_by_them(&ours(precision, bits, b.clone())));
        prop_assert_eq!(&union_of([union.serialize(width)]), &whole);
        b.for_each(|value| read.update(value));
        prop_assert_eq!(&union_of([read.serialize()]), &whole);
    }

    #[test]
    fn only_registers_lower_the_precision_in_any_order_and_grouping(
        parts in vec((select(&[4u8, 8, 10, 12][..]), select(&[4u8, 6, 8][..]), values()), 1..6),
    ) {
        // These sets overlap too much to turn dense in memory.
        let at = |p: u8| parts.iter().filter(move |part| part.0 == p).flat_map(|part| part.2.clone());
        let precisions = || parts.iter().map(|part| part.0);
        let dense = parts.iter().filter(|part| mode(&ours(part.0, 8, part.2.clone()).to_bytes()) == REGISTER_MODE);
        let dense = dense.map(|part| part.0);
        let filled = precisions().filter(|&p| at(p).next().is_some());
        let precision = dense.min().or(filled.max()).or(precisions().max()).unwrap();
        let bits = parts.iter().map(|part| part.1).max().unwrap();
        let expected = ours(precision, bits, parts.iter().flat_map(|part| part.2.clone()));

        let mut stored: Vec<_> = parts.iter().map(|(p, bits, values)| ours(*p, *bits, values.clone()).to_bytes()).collect();
        for cut in 1..=stored.len() {
            stored.rotate_left(1);
            prop_assert_eq!(&union_of(&stored), &expected);
            let mut halves = union_of(&stored[..cut]);
            halves.merge(&union_of(&stored[cut - 1..])).unwrap();
            prop_assert_eq!(&halves, &expected);
        }
        let mut unstored = Sketch::new(ours(parts[0].0, 4, []).spec());
        for (p, bits, values) in &parts {
            unstored.merge(&ours(*p, *bits, values.clone())).unwrap();
        }
        prop_assert_eq!(unstored, expected);
    }

    #[test]
    fn converted_equals_built_there(
        from in (10..=16u8, select(&[4u8, 6, 8][..])),
        to in (4..=10u8, select(&[4u8, 6, 8][..])),
        values in values(),
    ) {
        let mut sketch = Sketch::from_bytes(&ours(from.0, from.1, values.clone()).to_bytes()).unwrap();
        let expected = ours(to.0, to.1, values);
        sketch.convert(expected.spec()).unwrap();
        prop_assert_eq!(sketch, expected);
    }
}
