//! Bytes that are not quite sketches.

use datafusion_hll::{Error, Sketch};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::{SPECS, any_bytes, sketch_in};
use crate::support::{seeded, unhex};

const REDIS_SPARSE: &str = "48594c4c 01000000 0000000000000080";
const REDIS_DENSE: &str = "48594c4c 00000000 0000000000000080";

/// Hex, in which `ff*3` is three bytes.
fn bytes(text: &str) -> Vec<u8> {
    let part = |part: &str| {
        let (hex, times) = part.split_once('*').unwrap_or((part, "1"));
        unhex(hex).repeat(times.parse().unwrap())
    };
    text.split(' ').flat_map(part).collect()
}

fn read(format: &str, text: &str) -> Result<Sketch, Error> {
    Sketch::from_bytes_as(&bytes(text), format.parse().unwrap())
}

#[test]
fn each_fault_is_named() {
    for (format, text, fault) in [
        ("redis", "48594c4c 01", "truncated: the header"),
        ("redis", "48594c4c 02 00*11 7fff", "the layout 2"),
        ("redis", REDIS_SPARSE, "cover 0 of the 16384"),
        ("redis", &format!("{REDIS_SPARSE} 7ffe"), "cover 16383 of"),
        (
            "redis",
            &format!("{REDIS_SPARSE} 7ffe 40"),
            "cover 16383 of",
        ),
        (
            "redis",
            &format!("{REDIS_SPARSE} 7ffe 81"),
            "ends at register 16385",
        ),
        (
            "redis",
            &format!("{REDIS_SPARSE} 7fff 00"),
            "trailing bytes",
        ),
        (
            "redis",
            &format!("{REDIS_DENSE} 00*12287"),
            "takes 12304 bytes, found 12303",
        ),
        (
            "redis",
            &format!("{REDIS_DENSE} 00*12287 d0"),
            "a register holds 52",
        ),
        ("druid", "02 00 0000 00 0000", "the version is 2"),
        ("druid", "01 40 0000 00 0000 00*1024", "the offset 64"),
        (
            "druid",
            "01 3c 0001 00 0000 50 00*1023",
            "a register holds 65",
        ),
        ("druid", "01 00 0000 41 0000", "a register holds 65"),
        ("druid", "01 00 0000 10 0800", "register 2048 of 2048"),
        (
            "druid",
            "01 00 0001 00 0000 0006 10",
            "position 6 is not from 7 to 1030",
        ),
        (
            "druid",
            "01 00 0001 00 0000 0407 10",
            "position 1031 is not",
        ),
        ("druid", "01 00 0001 00 0000 0000 10", "position 0 is not"),
        (
            "druid",
            "01 00 0002 00 0000 0007 10 0007 01",
            "position 7 has two entries",
        ),
        (
            "druid",
            "01 00 0001 00 0000 0007 11",
            "says that 1 nibbles are not 0, and 2 are",
        ),
        (
            "druid",
            "01 00 0200 00 0000 11*1024",
            "says that 512 nibbles",
        ),
        (
            "druid",
            "00 0001 0002 10",
            "position 2 is not from 3 to 1026",
        ),
        ("criteo", "484c 03 00 00000000 00*1024", "the layout code 3"),
        (
            "criteo",
            "4c48 01 00 00000000 00*1024",
            "does not start with HL",
        ),
        ("criteo", "484c 02 00 00000000 00*767", "one of 776, 1544"),
        ("criteo", "484c 01 00 00000000 00*512", "found 520"),
        ("criteo", "484c 01 00 00000000 00*131072", "found 131080"),
        (
            "criteo",
            "484c 01 00 00000000 00*1023 38",
            "holds 56, and at most 55",
        ),
        ("criteo", "484c 02 00 00000000 00*767 38", "holds 56"),
        ("criteo", "484c 04 19 00000000 00*639 1f", "holds 56"),
        ("criteo", "484c 08 ff 00000000 00*511 0f", "holds 270"),
        ("criteo", "484c 10 00 0200 0000 850603", "truncated"),
        ("criteo", "484c 10 00 0000 0000 850603", "trailing bytes"),
        (
            "criteo",
            "484c 10 00 0100 0000 001003",
            "register 4096, and the stated precision 12",
        ),
        ("criteo", "484c 10 00 0100 0000 850636", "holds 54"),
    ] {
        let message = read(format, text).unwrap_err().to_string();
        assert!(
            message.starts_with(&format!("invalid {format} sketch")),
            "{text}: {message}"
        );
        assert!(message.contains(fault), "{text}: {message}");
    }
}

#[test]
fn what_the_systems_tolerate_is_read_as_they_read_it() {
    for (format, loose, tidy) in [
        // Unused bytes, a wrong cached count, and runs that could be shorter.
        (
            "redis",
            "48594c4c 01ffffff 0700000000000000 00 4000 80 80 7ffb",
            &*format!("{REDIS_SPARSE} 01 81 7ffb"),
        ),
        (
            "redis",
            &format!("{REDIS_DENSE} 01 00*12287"),
            &format!("{REDIS_SPARSE} 80 7ffe"),
        ),
        // A dense layout that could be sparse, and a floating max that a nibble could hold.
        (
            "druid",
            "01 00 0001 03 0001 20 00*1023",
            "01 00 0002 00 0000 0007 23 000000",
        ),
        (
            "druid",
            "01 00 0800 00 0000 11*1024",
            "01 01 0000 00 0000 00*1024",
        ),
        (
            "druid",
            "01 09 0001 00 0000 0007 10",
            "01 09 0001 00 0000 10 00*1023",
        ),
        ("druid", "00 0001 0003 10", "01 00 0001 00 0000 0007 10"),
        (
            "criteo",
            "484c 02 07 ffff ffff 04 00*3071",
            "484c 02 00 0000 0000 04 00*3071",
        ),
        (
            "criteo",
            "484c 10 00 0300 0000 010001 000002 000001",
            "484c 02 00 0000 0000 0810 00*3070",
        ),
    ] {
        let loose = read(format, loose).unwrap();
        let mut rewritten = Sketch::new(loose.spec());
        rewritten.merge(&loose).unwrap();
        assert_eq!(rewritten.to_bytes(), bytes(tidy));
        assert_eq!(rewritten.estimate(), loose.estimate(), "{tidy}");
    }
}

#[test]
fn full_registers_give_the_largest_count_and_no_panic() {
    for (format, text) in [
        ("redis", &*format!("{REDIS_DENSE} f33ccf*4096")),
        ("druid", "01 3f 0800 00 0000 11*1024"),
        ("criteo", "484c 08 37 00000000 00*512"),
    ] {
        assert_eq!(read(format, text).unwrap().estimate(), u64::MAX);
        assert!(any_bytes::check(&bytes(text), format));
    }
}

#[test]
fn every_truncation_and_any_trailing_byte_is_refused() {
    for spec in &SPECS[1..7] {
        for count in [0, 20, 3000] {
            let whole = sketch_in(spec, 0..count).to_bytes();
            assert!(
                Sketch::from_bytes(&[&whole[..], &[0]].concat()).is_err(),
                "{spec}"
            );
            for length in 0..whole.len() {
                // Half of a Criteo synopsis is a synopsis of the next lower precision.
                let halved = spec.contains("precision=11") && 2 * length == whole.len() + 8;
                assert_eq!(
                    Sketch::from_bytes(&whole[..length]).is_ok(),
                    halved,
                    "{spec} at {length}"
                );
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn damaged_bytes_pass_the_checks_of_the_fuzzer(
        spec in select(&SPECS[..]),
        count in prop_oneof![0..9i64, 0..2500i64],
        damage in vec((prop_oneof![0..20usize, any::<usize>()], prop_oneof![0..70u8, any::<u8>()]), 0..3),
    ) {
        let mut bytes = sketch_in(spec, 0..count).to_bytes();
        let length = bytes.len();
        damage.iter().for_each(|&(at, byte)| bytes[at % length] = byte);
        prop_assert!(any_bytes::check(&bytes, spec) || !damage.is_empty());
    }
}
