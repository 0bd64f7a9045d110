//! Every version of each kernel that this machine runs, against its definition.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn unpacked(nibbles: &[u8]) -> impl Iterator<Item = u8> {
    nibbles.iter().flat_map(|byte| [byte / 16, byte % 16])
}

fn swapped(nibbles: &[u8]) -> Vec<u8> {
    nibbles.iter().map(|byte| byte.rotate_left(4)).collect()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn every_cpu_merges_nibbles_alike(
        pairs in vec((any::<u8>(), 0..80u8, 0..80u8), 0..300),
        baseline in 0..60u8,
    ) {
        let nibbles: Vec<u8> = pairs.iter().map(|pair| pair.0).collect();
        let before: Vec<u8> = pairs.iter().flat_map(|pair| [pair.1, pair.2]).collect();
        let expected: Vec<u8> =
            unpacked(&nibbles).zip(&before).map(|(n, &r)| r.max(baseline + n)).collect();
        for cpu in Cpu::available() {
            let mut registers = before.clone();
            cpu.merge_nibbles::<false>(&mut registers, &nibbles, baseline);
            prop_assert_eq!(&registers, &expected, "{:?}", cpu);
            registers.clone_from(&before);
            cpu.merge_nibbles::<true>(&mut registers, &swapped(&nibbles), baseline);
            prop_assert_eq!(&registers, &expected, "{:?}", cpu);
        }
    }

    #[test]
    fn every_cpu_packs_nibbles_alike(pairs in vec([0..25u8, 0..25u8], 0..300), baseline in 0..40u8) {
        let registers: Vec<u8> = pairs.iter().flatten().map(|r| r + baseline).collect();
        let expected: Vec<u8> = pairs.iter().flatten().map(|&r| r.min(15)).collect();
        for cpu in Cpu::available() {
            let mut nibbles = vec![0xaa; pairs.len()];
            cpu.pack_nibbles::<false>(&registers, &mut nibbles, baseline);
            prop_assert_eq!(&unpacked(&nibbles).collect::<Vec<_>>(), &expected, "{:?}", cpu);
            let mut little = vec![0xaa; pairs.len()];
            cpu.pack_nibbles::<true>(&registers, &mut little, baseline);
            prop_assert_eq!(little, swapped(&nibbles), "{:?}", cpu);
        }
    }

    #[test]
    fn every_cpu_sums_nibbles_alike(nibbles in vec(any::<u8>(), 0..300)) {
        let zeros = unpacked(&nibbles).filter(|&n| n == 0).count() as u32;
        let sum: u64 = unpacked(&nibbles).map(|n| 32768 >> n).sum();
        for cpu in Cpu::available() {
            prop_assert_eq!(cpu.sum_nibbles(&nibbles), (zeros, sum), "{:?}", cpu);
            prop_assert_eq!(cpu.largest_nibble(&nibbles), unpacked(&nibbles).max().unwrap_or(0));
            for value in [0, 15] {
                let others = unpacked(&nibbles).filter(|&n| n != value).count();
                prop_assert_eq!(cpu.count_other_nibbles(&nibbles, value), others);
            }
        }
    }

    #[test]
    fn every_cpu_sorts_alike(
        entries in prop_oneof![0..40usize, 0..600usize, 0..5000usize]
            .prop_flat_map(|len| vec(prop_oneof![any::<u32>(), 0..9u32, Just(u32::MAX)], len)),
    ) {
        let mut expected = entries.clone();
        expected.sort();
        for cpu in Cpu::available() {
            let mut sorted = entries.clone();
            cpu.sort(&mut sorted);
            prop_assert_eq!(&sorted, &expected, "{:?}", cpu);
        }
    }

    #[test]
    fn every_cpu_summarizes_alike(registers in vec(0..62u8, 1..600)) {
        let harmonic: f64 = registers.iter().map(|&r| 0.5f64.powi(r.into())).sum();
        let zeros = registers.iter().filter(|&&r| r == 0).count() as u32;
        let bounds = (*registers.iter().min().unwrap(), *registers.iter().max().unwrap());
        let portable = portable::summarize(&registers);
        prop_assert!((portable.harmonic / harmonic - 1.0).abs() < 1e-13);
        prop_assert_eq!(portable.zeros, zeros);
        for cpu in Cpu::available() {
            prop_assert_eq!(cpu.summarize(&registers), portable, "{:?}", cpu);
            prop_assert_eq!(cpu.bounds(&registers), bounds, "{:?}", cpu);
        }
    }
}

#[test]
fn nibble_sums_do_not_overflow_on_the_largest_sketch() {
    for cpu in Cpu::available() {
        assert_eq!(cpu.sum_nibbles(&[0; 32768]), (65536, 65536 << 15));
        assert_eq!(cpu.sum_nibbles(&[0x88; 32768]), (0, 65536 << 7));
    }
}

/// Against the union of the two sets of ranks, for every pair of registers that can occur.
#[test]
fn every_cpu_merges_histories_alike() {
    let ranks = |register: u8| match register {
        0 => 0,
        _ => u64::from(4 | register & 3) << ((register >> 2) - 2),
    };
    let register = |ranks: u64| match ranks.checked_ilog2() {
        None => 0,
        Some(top) => 4 * top as u8 + (ranks >> (top - 2) & 3) as u8,
    };
    let all: Vec<u8> = [0].into_iter().chain(8..=255).collect();
    for &own in &all {
        let expected: Vec<u8> = all
            .iter()
            .map(|&r| register(ranks(own) | ranks(r)))
            .collect();
        for cpu in Cpu::available() {
            let mut registers = vec![own; all.len()];
            cpu.merge_histories(&mut registers, &all);
            assert_eq!(registers, expected, "{cpu:?}");
        }
    }
}

/// The fields of `registers`, laid a bit at a time.
fn bit_by_bit(registers: &[u8], bits: usize, little: bool) -> Vec<u8> {
    let mut bytes = vec![0; registers.len() * bits / 8];
    for at in 0..bytes.len() * 8 {
        let (from, to) = if little {
            (at % bits, at % 8)
        } else {
            (bits - 1 - at % bits, 7 - at % 8)
        };
        bytes[at / 8] |= (registers[at / bits] >> from & 1) << to;
    }
    bytes
}

fn check_fields<const BITS: usize, const LITTLE: bool>(
    incoming: &[u8],
    before: &[u8],
    baseline: u8,
) {
    let clipped: Vec<u8> = incoming.iter().map(|&r| r.min((1 << BITS) - 1)).collect();
    let fields = bit_by_bit(&clipped, BITS, LITTLE);
    let raised: Vec<u8> = incoming.iter().map(|r| r + baseline).collect();
    let merged: Vec<u8> = clipped
        .iter()
        .zip(before)
        .map(|(c, &r)| r.max(c + baseline))
        .collect();
    for cpu in Cpu::available() {
        let (mut packed, mut registers) = (Vec::new(), before.to_vec());
        cpu.pack_fields::<BITS, LITTLE>(&raised, baseline, &mut packed);
        assert_eq!(packed, fields, "{cpu:?}");
        cpu.merge_fields::<BITS, LITTLE>(&mut registers, &fields, baseline);
        assert_eq!(registers, merged, "{cpu:?}");
        let largest = cpu.largest_field::<BITS, LITTLE>(&fields);
        assert_eq!(
            largest,
            clipped.iter().copied().max().unwrap_or(0),
            "{cpu:?}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn every_cpu_handles_fields_and_bytes_alike(
        mut pairs in (1..70u8).prop_flat_map(|top| vec((prop_oneof![50 => 0..top, 1 => 0..70u8], 0..70u8), 0..300)),
        baseline in 0..40u8,
    ) {
        pairs.truncate(pairs.len() / 8 * 8);
        let (incoming, before): (Vec<u8>, Vec<u8>) = pairs.iter().copied().unzip();
        check_fields::<5, false>(&incoming, &before, baseline);
        check_fields::<6, false>(&incoming, &before, baseline);
        check_fields::<6, true>(&incoming, &before, baseline);
        let merged: Vec<u8> = pairs.iter().map(|pair| pair.0.max(pair.1)).collect();
        for cpu in Cpu::available() {
            let mut registers = before.clone();
            cpu.merge_bytes(&mut registers, &incoming);
            prop_assert_eq!(&registers, &merged, "{:?}", cpu);
            prop_assert_eq!(cpu.largest_byte(&incoming), incoming.iter().copied().max().unwrap_or(0));
        }
    }
}
