//! The loops that touch every register, in a version for each kind of CPU, chosen at run time.
//!
//! [`portable`] defines what each kernel computes. [`avx2`] repeats with intrinsics those that
//! the compiler does not vectorise well, and [`Cpu::run`] recompiles any other loop for the CPU
//! at hand. This is the only module that may use `unsafe`.
//!
//! *Nibbles* are registers packed two to a byte, the even one in the high half, as offsets from a
//! *baseline*.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;

use std::sync::LazyLock;

use crate::estimate::Summary;

/// Proof that this machine has an instruction set: only detection makes one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cpu(Level);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// AVX2 as well. Its gain is a 64-bit vector multiply, which is most of a hash.
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// Calls the AVX2 version of a kernel where there is one, and otherwise its portable twin.
macro_rules! choose {
    ($cpu:expr, $kernel:ident($($argument:expr),*)) => {
        match $cpu.0 {
            Level::Portable => portable::$kernel($($argument),*),
            // SAFETY: `Cpu::available` gives these levels only after detecting AVX2.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 | Level::Avx512 => unsafe { avx2::$kernel($($argument),*) },
        }
    };
}

impl Cpu {
    /// The widest instruction set of this machine.
    #[inline]
    pub fn best() -> Self {
        static BEST: LazyLock<Cpu> =
            LazyLock::new(|| Cpu::available().pop().unwrap_or(Cpu(Level::Portable)));
        *BEST
    }

    /// Every instruction set of this machine, from the portable one up.
    pub fn available() -> Vec<Self> {
        #[cfg_attr(not(target_arch = "x86_64"), allow(unused_mut))]
        let mut found = vec![Self(Level::Portable)];
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("popcnt") {
                found.push(Self(Level::Avx2));
                // `avx512f` implies the last two to the compiler.
                if has!("avx512f")
                    && has!("avx512bw")
                    && has!("avx512cd")
                    && has!("avx512dq")
                    && has!("avx512vl")
                    && has!("fma")
                    && has!("f16c")
                {
                    found.push(Self(Level::Avx512));
                }
            }
        }
        found
    }

    /// Runs `work` compiled for this instruction set. Mark the closure, and what it calls in its
    /// loop, `#[inline(always)]`: code that is not inlined stays portable. Make it `move` too, or
    /// the loop reloads what it captured after every store.
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl")]
        fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        match self.0 {
            Level::Portable => work(),
            // SAFETY: `available` gives this level only after detecting each enabled feature.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { with_avx2(work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { with_avx512(work) },
        }
    }

    /// Raises each register to `baseline` plus its nibble. `baseline` is at most 240.
    pub fn merge_nibbles(self, registers: &mut [u8], nibbles: &[u8], baseline: u8) {
        debug_assert_eq!(registers.len(), 2 * nibbles.len());
        choose!(self, merge_nibbles(registers, nibbles, baseline));
    }

    /// Writes each register's excess over `baseline`, capped at 15.
    pub fn pack_nibbles(self, registers: &[u8], nibbles: &mut [u8], baseline: u8) {
        debug_assert_eq!(registers.len(), 2 * nibbles.len());
        choose!(self, pack_nibbles(registers, nibbles, baseline));
    }

    /// How many nibbles are 0, and the sum of `2^(15 - nibble)`.
    pub fn sum_nibbles(self, nibbles: &[u8]) -> (u32, u64) {
        choose!(self, sum_nibbles(nibbles))
    }

    pub fn sort(self, entries: &mut [u32]) {
        choose!(self, sort(entries));
    }

    /// The smallest and the largest register.
    pub fn bounds(self, registers: &[u8]) -> (u8, u8) {
        self.run(
            #[inline(always)]
            move || portable::bounds(registers),
        )
    }

    /// What the estimators need to know of `registers`.
    pub fn summarize(self, registers: &[u8]) -> Summary {
        self.run(
            #[inline(always)]
            move || portable::summarize(registers),
        )
    }
}

/// Asks the CPU to start loading `target`. Elsewhere than on x86-64 it does nothing.
#[inline(always)]
pub(crate) fn prefetch<T>(target: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither reads nor faults, at any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(target.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = target;
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn unpacked(nibbles: &[u8]) -> impl Iterator<Item = u8> {
        nibbles.iter().flat_map(|byte| [byte / 16, byte % 16])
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
                cpu.merge_nibbles(&mut registers, &nibbles, baseline);
                prop_assert_eq!(&registers, &expected, "{:?}", cpu);
            }
        }

        #[test]
        fn every_cpu_packs_nibbles_alike(pairs in vec([0..25u8, 0..25u8], 0..300), baseline in 0..40u8) {
            let registers: Vec<u8> = pairs.iter().flatten().map(|r| r + baseline).collect();
            let expected: Vec<u8> = pairs.iter().flatten().map(|&r| r.min(15)).collect();
            for cpu in Cpu::available() {
                let mut nibbles = vec![0xaa; pairs.len()];
                cpu.pack_nibbles(&registers, &mut nibbles, baseline);
                prop_assert_eq!(&unpacked(&nibbles).collect::<Vec<_>>(), &expected, "{:?}", cpu);
            }
        }

        #[test]
        fn every_cpu_sums_nibbles_alike(nibbles in vec(any::<u8>(), 0..300)) {
            let zeros = unpacked(&nibbles).filter(|&n| n == 0).count() as u32;
            let sum: u64 = unpacked(&nibbles).map(|n| 32768 >> n).sum();
            for cpu in Cpu::available() {
                prop_assert_eq!(cpu.sum_nibbles(&nibbles), (zeros, sum), "{:?}", cpu);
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
}
