//! What registers of four and five bits lose.

use datafusion_hll::Sketch;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Exp1;

use crate::simulate::{drawn_registers, sketch_with};
use crate::{BILLION, SIMULATION, percent, print_header, print_row, spec};

const REGISTERS: usize = 2048;

/// A model of Druid's own collector, which holds nibbles over an offset while values arrive.
struct Collector {
    /// Each at most 15 above the offset.
    registers: [u8; REGISTERS],
    offset: u8,
    at_offset: usize,
    /// The register and rank of the floating max. Without one, high ranks are clipped.
    max: Option<(usize, u8)>,
}

impl Collector {
    fn new(floating: bool) -> Self {
        Self {
            registers: [0; REGISTERS],
            offset: 0,
            at_offset: REGISTERS,
            max: floating.then_some((0, 0)),
        }
    }

    fn insert(&mut self, index: usize, rank: u8) {
        let fits = self.offset + 15;
        match self.max {
            Some((_, old_rank)) if rank > fits && rank <= old_rank => {}
            Some((old_index, old_rank)) if rank > fits => {
                self.max = Some((index, rank));
                if old_rank <= fits {
                    self.insert(old_index, old_rank);
                }
            }
            _ if rank.min(fits) > self.registers[index] => {
                self.at_offset -= usize::from(self.registers[index] == self.offset);
                self.registers[index] = rank.min(fits);
                while self.at_offset == 0 {
                    self.offset += 1;
                    self.at_offset = self
                        .registers
                        .iter()
                        .filter(|&&value| value == self.offset)
                        .count();
                }
            }
            _ => {}
        }
    }

    fn differs_from(mut self, exact: &[u8]) -> bool {
        let (index, rank) = self.max.unwrap_or_default();
        self.registers[index] = self.registers[index].max(rank);
        self.registers != exact
    }
}

/// Streams `count` values, of which it draws only those above the offset. It says whether a
/// collector without the floating max, and one with it, end with a wrong register.
fn stream(rng: &mut SmallRng, count: u64) -> [bool; 2] {
    let mut collectors = [false, true].map(Collector::new);
    let (mut exact, mut seen) = ([0; REGISTERS], 0.0);
    loop {
        let floor = collectors[0].offset.min(collectors[1].offset);
        seen += rng.sample::<f64, _>(Exp1) * f64::from(floor).exp2();
        if seen > count as f64 {
            return collectors.map(|collector| collector.differs_from(&exact));
        }
        let (index, rank) = (
            rng.random_range(0..REGISTERS),
            floor + 1 + rng.random::<u32>().trailing_zeros() as u8,
        );
        exact[index] = exact[index].max(rank);
        collectors
            .iter_mut()
            .for_each(|collector| collector.insert(index, rank));
    }
}

/// Writes the exact registers of `count` values, and says whether that changed one: in Criteo's
/// nibbles over an offset, and in Druid's, which add the floating max.
fn write_once(rng: &mut SmallRng, count: u64) -> [bool; 2] {
    let registers = drawn_registers(rng, spec("druid"), count as f64);
    ["criteo:precision=11,bits=4", "druid"].map(|name| {
        let exact = sketch_with(spec(name), &registers);
        let stored = Sketch::from_bytes(&exact.to_bytes()).expect("a valid sketch");
        stored.estimate_by("loglog") != exact.estimate_by("loglog")
    })
}

pub fn how_often() {
    print_header(
        "Trials that clip",
        &["Registers", "Offset alone", "With the floating max"],
    );
    let ways = [
        ("clipped as values arrive", stream as fn(&mut _, _) -> _),
        ("exact until written", write_once),
    ];
    for ((name, trial), count) in ways
        .into_iter()
        .flat_map(|way| [(way, 1_000_000), (way, BILLION)])
    {
        let trials: Vec<_> = (0..SIMULATION.trials)
            .map(|seed| trial(&mut SmallRng::seed_from_u64(seed.into()), count))
            .collect();
        let share = |at: usize| {
            trials.iter().filter(|clipped| clipped[at]).count() as f64 / trials.len() as f64
        };
        print_row([
            format!("{count} values, {name}"),
            percent(share(0)),
            percent(share(1)),
        ]);
    }
}

/// Stores many small sketches, merges them, and compares with one sketch of all the values.
pub fn in_unions() {
    const TRIALS: u32 = 10;
    const MARKS: [u64; 4] = [1_000_000, 10_000_000, 30_000_000, 100_000_000];
    print_header(
        "A union of stored sketches against one pass",
        &["Spec", "1M", "10M", "30M", "100M"],
    );
    let druid = "druid:hash=query";
    for (name, size) in [
        ("criteo:bits=4", 1000),
        ("criteo:bits=5", 1000),
        (druid, 1000),
        (druid, 10_000),
    ] {
        let (empty, mut means) = (Sketch::new(spec(name)), [0.0; MARKS.len()]);
        for trial in 0..u64::from(TRIALS) {
            let (mut union, mut whole) = (empty.clone(), empty.clone());
            for end in (size..=MARKS[3]).step_by(size as usize) {
                let values: Vec<u64> = (end - size..end).map(|i| (trial << 32) + i).collect();
                let mut part = empty.clone();
                part.insert_all(&values)
                    .expect("every format takes integers");
                whole.merge(&part).expect("one format");
                union.merge_bytes(&part.to_bytes()).expect("one format");
                if let Ok(mark) = MARKS.binary_search(&end) {
                    means[mark] += (union.estimate() as f64 / whole.estimate() as f64 - 1.0)
                        / f64::from(TRIALS);
                }
            }
        }
        print_row(
            [format!("`{name}`, {size} values each")]
                .into_iter()
                .chain(means.map(percent)),
        );
    }
}
