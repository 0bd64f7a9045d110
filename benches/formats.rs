//! Inserting, merging and counting in each format, as a Markdown table. With `HLL_REDIS_URL` set,
//! a real Redis merges the same sketches, in keys that start with `hll-bench:`.
//!
//! ```sh
//! HLL_REDIS_URL=redis://127.0.0.1:6379 cargo bench --no-default-features --bench formats [-- FILTER]
//! ```

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use datafusion_hll::{Sketch, Spec};
use redis::Commands;

/// The size of a column: more than the caches hold.
const COLUMN_BYTES: usize = 64 << 20;
/// Different sketches, which a column repeats.
const DISTINCT: u64 = 64;
const INSERTED: u64 = 1_000_000;
const ROUNDS: usize = 9;

fn sketch_of(spec: Spec, values: &[u64]) -> Sketch {
    let mut sketch = Sketch::new(spec);
    sketch
        .insert_all(values)
        .expect("every format takes integers");
    sketch
}

/// Dense sketches of three values a register, which overlap, and the values of their union.
fn dense_sketches(spec: Spec) -> (Vec<Vec<u8>>, Vec<u64>) {
    let m = 1 << spec.precision();
    let values: Vec<u64> = (0..(DISTINCT + 2) * m).collect();
    let windows = values.windows(3 * m as usize).step_by(m as usize);
    (
        windows
            .map(|values| sketch_of(spec, values).to_bytes())
            .collect(),
        values,
    )
}

/// The median nanoseconds of each piece of work. They take turns, so that they share any noise.
fn race<const N: usize>(mut contenders: [&mut dyn FnMut(); N]) -> [f64; N] {
    let mut times = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for (work, times) in contenders.iter_mut().zip(&mut times) {
            let start = Instant::now();
            work();
            times[round] = start.elapsed().as_nanos() as f64;
        }
    }
    times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[ROUNDS / 2]
    })
}

fn merged<'a>(spec: Spec, rows: impl IntoIterator<Item = &'a [u8]>) -> Sketch {
    let mut union = Sketch::new(spec);
    for row in rows {
        union.merge_bytes(black_box(row)).expect("a valid sketch");
    }
    union
}

fn measure(spec: Spec) {
    let (sketches, values) = dense_sketches(spec);
    let (mut column, mut offsets) = (Vec::new(), vec![0]);
    for sketch in sketches
        .iter()
        .cycle()
        .take(COLUMN_BYTES / sketches[0].len())
    {
        column.extend(sketch);
        offsets.push(column.len());
    }
    let rows = || offsets.windows(2).map(|ends| &column[ends[0]..ends[1]]);
    let error = merged(spec, rows()).estimate() as f64 / values.len() as f64 - 1.0;
    assert!(
        error.abs() < 4.0 * spec.standard_error(),
        "{spec} is off by {error}"
    );

    let ids: Vec<u64> = (0..INSERTED).map(|i| i * 1_000_003).collect();
    // Into memory that is already mapped, so that page faults do not flatter the others.
    let mut target = column.clone();
    let [insert, copy, merge, count] = race([
        &mut || drop(black_box(sketch_of(spec, &ids).to_bytes())),
        &mut || black_box(&mut target).copy_from_slice(&column),
        &mut || drop(black_box(merged(spec, rows()))),
        &mut || rows().for_each(|row| drop(black_box(Sketch::estimate_bytes(row)))),
    ]);
    let n = rows().len() as f64;
    println!(
        "| `{spec}` | {} | {:.1} | {:.0} | {:.2} | {:.0} |",
        sketches[0].len(),
        insert / INSERTED as f64,
        merge / n,
        merge / copy,
        count / n,
    );
}

/// One `PFMERGE` of many dense keys, so that the trip to the server counts for nothing.
fn against_redis(url: &str) -> Result<(), Box<dyn Error>> {
    const UNION: &str = "hll-bench:union";
    let spec = "redis".parse()?;
    let mut server = redis::Client::open(url)?.get_connection()?;
    let sketches: Vec<_> = dense_sketches(spec)
        .0
        .into_iter()
        .cycle()
        .take(5000)
        .collect();
    let keys: Vec<_> = (0..sketches.len())
        .map(|key| format!("hll-bench:{key}"))
        .collect();
    for (key, sketch) in keys.iter().zip(&sketches) {
        let () = server.set(key, sketch)?;
    }
    let union = || merged(spec, sketches.iter().map(Vec::as_slice));
    let [ours, theirs] = race([&mut || drop(black_box(union())), &mut || {
        server.pfmerge(UNION, &keys).expect("PFMERGE")
    }]);
    assert_eq!(server.pfcount::<_, u64>(UNION)?, union().estimate());
    let info: redis::InfoDict = redis::cmd("INFO").arg("server").query(&mut server)?;
    let () = server.del((&keys, UNION))?;
    let n = keys.len() as f64;
    println!(
        "\nFor each source: {:.0} ns here, {:.0} ns in PFMERGE of Redis {} ({:.1} times).",
        ours / n,
        theirs / n,
        info.get::<String>("redis_version").unwrap_or_default(),
        theirs / ours
    );
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let filter = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'));
    let criteo = [8, 6, 5, 4]
        .into_iter()
        .flat_map(|bits| (10..=16).map(move |p| format!("criteo:precision={p},bits={bits}")));
    let specs = [
        "presto",
        "redis",
        "druid:hash=ingest",
        "druid:hash=query",
        "datasketches:bits=8",
        "datasketches:bits=6",
        "datasketches:bits=4",
        "postgres",
        "ultra",
    ]
    .map(str::to_owned);
    println!("| Spec | Bytes | Insert, ns | Merge, ns | Merge ÷ copy | Count, ns |");
    println!("|---|--:|--:|--:|--:|--:|");
    for spec in specs.into_iter().chain(criteo) {
        if spec.contains(filter.as_deref().unwrap_or_default()) {
            measure(spec.parse()?);
        }
    }
    match std::env::var("HLL_REDIS_URL") {
        Ok(url) => against_redis(&url)?,
        Err(_) => eprintln!("\nPFMERGE was not measured: HLL_REDIS_URL is not set."),
    }
    Ok(())
}
