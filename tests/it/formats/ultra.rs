//! UltraLogLog: the way back to Presto. hash4j's vectors are among the format's unit tests.

use datafusion_hll::{Error, Sketch};
use proptest::prelude::*;

use super::{sketch_in, union_of};
use crate::support::{hex, seeded, sketch_of, spec};

fn ultra(precision: u8, values: impl IntoIterator<Item = i64>) -> Sketch {
    sketch_in(&format!("ultra:precision={precision}"), values)
}

#[test]
fn the_header_is_the_documented_one() {
    assert_eq!(hex(&ultra(12, []).to_bytes()), "554c018c00000000");
    // The entry is Trino's for the same value.
    assert_eq!(hex(&ultra(12, [1]).to_bytes()), "554c018c0100000080034400");
    let dense = ultra(12, 0..512).to_bytes();
    assert_eq!((&*hex(&dense[..4]), dense.len()), ("554c010c", 4100));
}

#[test]
fn every_type_of_value_reduces_to_prestos_bytes() {
    let (mut ours, mut presto) = (ultra(12, []), Sketch::default());
    for sketch in [&mut ours, &mut presto] {
        let numbers = sketch
            .insert(-1i8)
            .and(sketch.insert(0.5))
            .and(sketch.insert(true));
        numbers
            .and(sketch.insert("é"))
            .and(sketch.insert(""))
            .and(sketch.insert(b"\xff"))
            .unwrap();
    }
    ours.convert(presto.spec()).unwrap();
    assert_eq!((ours.estimate(), ours), (6, presto));
}

#[test]
fn there_is_no_way_from_presto_nor_to_a_higher_precision() {
    let (mut ours, mut presto) = (ultra(12, 0..9), sketch_of(12, 0..9));
    for (result, cause) in [
        (presto.convert(ours.spec()), "build it from the values"),
        (presto.merge(&ours), "hll_convert(sketch, 'presto')"),
        (ours.merge(&presto), "hll_convert(sketch, 'presto')"),
        (
            ours.overlap(&presto, 0.9).map(drop),
            "hll_convert(sketch, 'presto')",
        ),
        (ours.convert(spec(13)), "from 12 to 13"),
    ] {
        let Err(Error::Incompatible(message)) = result else {
            panic!("{cause}")
        };
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!((ours, presto), (ultra(12, 0..9), sketch_of(12, 0..9)));
}

proptest! {
    #![proptest_config(seeded(300))]

    /// The counts lie on both sides of Presto's switch to its dense layout.
    #[test]
    fn converting_gives_the_bytes_that_presto_builds(
        (to, from) in (4..=16u8).prop_flat_map(|to| (Just(to), prop_oneof![Just(to), to..=20])),
        load in prop_oneof![Just(0.125), 0.0..0.3f64],
        offset in -6..7i64,
    ) {
        let values = 0..(load * f64::from(1 << to)) as i64 + offset;
        let mut stored = Sketch::from_bytes(&ultra(from, values.clone()).to_bytes()).unwrap();
        stored.convert(spec(to)).unwrap();
        prop_assert_eq!(stored, sketch_of(to, values));
    }

    #[test]
    fn a_union_across_precisions_is_the_sketch_of_all_the_values(
        [p, q] in [4..13u8, 4..13u8],
        [a, b] in [(); 2].map(|()| prop_oneof![1..40i64, 1..20_000i64]),
    ) {
        let parts = [ultra(p, 0..a), ultra(q, a / 2..a + b)].map(|part| part.to_bytes());
        prop_assert_eq!(union_of(&parts), ultra(p.min(q), 0..a + b));
        prop_assert_eq!(union_of(parts.iter().rev()), ultra(p.min(q), 0..a + b));
    }
}
