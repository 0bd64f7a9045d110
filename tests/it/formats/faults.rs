//! Bytes that are not quite sketches.

use datafusion_hll::{Error, Sketch};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::{SPECS, any_bytes, sketch_in};
use crate::support::{seeded, unhex};

const REDIS_SPARSE: &str = "48594c4c 01000000 0000000000000080";
/// At precision 4, out of order, up to the count of exceptions.
const HLL_4: &str = "0a010704 00 18 00 02 00*28";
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
        ("datasketches", "0201070c 030c00", "truncated: the header"),
        ("datasketches", "02010f0c 030c0000", "its family is 15"),
        ("datasketches", "02010716 030c0000", "precision 22 is not"),
        ("datasketches", "0201070c 030c0003", "0x03 is no mode"),
        ("datasketches", "0201070c 030c000c", "0x0c is no mode"),
        ("datasketches", "0301070c 030c0000", "has 3 words"),
        (
            "datasketches",
            "0201070c 03080800 01000004*8",
            "room for 7 coupons",
        ),
        (
            "datasketches",
            "0201070c 030c0100 01000004",
            "flagged as empty",
        ),
        ("datasketches", "0201070c 03080100 01000000", "the rank 0"),
        (
            "datasketches",
            "0201070c 03080200 01000004*2",
            "a coupon is repeated",
        ),
        (
            "datasketches",
            "0201070c 03000200 01000004 00*28",
            "counts 2 coupons, and has 1",
        ),
        (
            "datasketches",
            "03010707 05080001 01000000 01000004",
            "room for 0 coupons",
        ),
        (
            "datasketches",
            "0301070c 09080001 ffffffff",
            "room for 384 coupons",
        ),
        ("datasketches", "0301070c ff000001 08000000", "2^255 slots"),
        (
            "datasketches",
            "0a010715 0018000a 00*32",
            "at least 2097192 bytes",
        ),
        (
            "datasketches",
            "0a010704 0018000a 00*32 40 00*15",
            "holds 64",
        ),
        (
            "datasketches",
            "0a010704 001c000a 00*32 01 00*15",
            "flagged as empty",
        ),
        (
            "datasketches",
            "0a010704 0008000a 000000000000f87f 00*40",
            "estimate is NaN",
        ),
        (
            "datasketches",
            "0a010704 0008000a 000000000000f0bf 00*40",
            "estimate is -1",
        ),
        (
            "datasketches",
            "0a010704 0018000a 00*28 01000000 00*20",
            "cannot have 1 exceptions",
        ),
        (
            "datasketches",
            "0a010704 00183c02 00*32 04 00*7",
            "holds 64",
        ),
        (
            "datasketches",
            &format!("{HLL_4} 00000000 0f 00*7"),
            "1 registers that need one",
        ),
        (
            "datasketches",
            &format!("{HLL_4} 01000000 0f 00*7 0100003c"),
            "gives register 1",
        ),
        (
            "datasketches",
            &format!("{HLL_4} 01000000 0f 00*7 1000003c"),
            "gives register 16",
        ),
        (
            "datasketches",
            &format!("{HLL_4} 01000000 0f 00*7 00000038"),
            "the rank 14",
        ),
        (
            "datasketches",
            &format!("{HLL_4} 02000000 ff 00*7 0000003c*2"),
            "two exceptions",
        ),
        ("postgres", "118b", "truncated: the header"),
        ("postgres", "108b7f", "UNDEFINED"),
        ("postgres", "11927f", "precision 18 is not"),
        ("postgres", "11837f", "precision 3 is not"),
        ("postgres", "11eb7f", "registers of 8 bits"),
        ("postgres", "118b4f", "threshold code 15"),
        ("postgres", "118b7f 00", "trailing bytes"),
        ("postgres", "128b7f 00*9", "1 are left over"),
        ("postgres", "128b7f 00*8 80*8", "out of order"),
        ("postgres", "128b7f 00*16", "or repeated"),
        ("postgres", "128b7f 00*131072", "16384 hashes"),
        ("postgres", "138b7f 0021 00", "8 are left over"),
        ("postgres", "138c7f 0010 81", "7 are left over"),
        ("postgres", "138b7f 0041 0021", "out of order"),
        ("postgres", "138b7f 0021 0022", "or repeated"),
        ("postgres", "138b7f 0021 0040", "a register that is 0"),
        ("postgres", "13aa7f 0037", "holds 55, and at most 54"),
        ("postgres", "148b7f 00*1279", "takes 1283 bytes"),
        ("postgres", "14a47f f4 00*11", "holds 61"),
        ("postgres", "14c47f 00*13 7f", "holds 127"),
        ("ultra", "554c 01", "truncated: the header"),
        ("ultra", "554c 02 8c 00000000", "its version is 2"),
        ("ultra", "554c 01 95 00000000", "precision 21 is not"),
        ("ultra", "554c 01 03 00*8", "precision 3 is not"),
        ("ultra", "554c 01 8c ffffffff", "truncated"),
        ("ultra", "554c 01 8c 01000000 27000000", "39 leading zeros"),
        ("ultra", "554c 01 8c 02000000 01000000*2", "or repeated"),
        (
            "ultra",
            "554c 01 84 02000000 40000000 80000000",
            "at most 1 keys",
        ),
        ("ultra", "554c 01 04 00*15 0b", "holds 11"),
        ("ultra", "554c 01 04 00*15 0d", "holds 13"),
        ("ultra", "554c 01 07 00*70 1d 00*57", "holds 29"),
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
        // Tables with free slots, flags that change nothing, and a base that only 4 bits add.
        ("datasketches", "0201070c 03040000", "0201070c 030c0000"),
        (
            "datasketches",
            "0301070c 00030001 02000000 02000004 00*120 01000004",
            "0201070c 03080200 01000004 02000004",
        ),
        (
            "datasketches",
            "0a010704 0024000a 00*48",
            "02010704 030c0008",
        ),
        (
            "datasketches",
            "0a010704 0030010a ff*8 00*24 01*16",
            "0a010704 0018000a 00*8 0000000000002040 00*16 01*16",
        ),
        // The unused bit, no hashes, and a full layout that could be sparse.
        ("postgres", "128bff", "118b7f"),
        ("postgres", "148b7f 08 00*1279", "138b7f 0001"),
        // Padding that looks like a field.
        ("postgres", "130440 1940", "130440 1940"),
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
        ("datasketches", "0a010704 0018000a 00*32 3f*16"),
        ("postgres", "148b7f ff*1280"),
        ("ultra", "554c 01 04 ff*16"),
    ] {
        assert_eq!(read(format, text).unwrap().estimate(), u64::MAX);
        assert!(any_bytes::check(&bytes(text), format));
    }
}

#[test]
fn every_truncation_and_any_trailing_byte_is_refused() {
    // postgresql-hll's smaller layouts have no count, and can be cut between two items.
    for spec in SPECS.into_iter().filter(|&spec| spec != "postgres") {
        for count in [0, 20, 3000] {
            let sketch = sketch_in(spec, 0..count);
            let (whole, precision) = (sketch.to_bytes(), sketch.spec().precision());
            assert!(
                Sketch::from_bytes(&[&whole[..], &[0]].concat()).is_err(),
                "{spec}"
            );
            for length in 0..whole.len() {
                // Half of a Criteo synopsis is a synopsis of the next lower precision.
                let lower =
                    |p: u8| length > 8 && (length - 8) << (precision - p) == whole.len() - 8;
                let halved = spec.starts_with("criteo") && (10..precision).any(lower);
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
