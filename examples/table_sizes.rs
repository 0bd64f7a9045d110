//! The size and error of each format as `hll rollup` stores it: the table of `docs/formats.md`.
//!
//! `cargo run --release --example table_sizes`

use std::error::Error;
use std::path::Path;
use std::sync::Arc;

use datafusion_hll::datafusion::arrow::array::{ArrayRef, BinaryArray, RecordBatch, UInt64Array};
use datafusion_hll::datafusion::dataframe::DataFrameWriteOptions;
use datafusion_hll::datafusion::prelude::SessionContext;
use datafusion_hll::rollup::{IdType, Rollup};
use datafusion_hll::{Sketch, Spec};

type Outcome<T> = Result<T, Box<dyn Error>>;

const SPECS: [&str; 8] = [
    "ultra",
    "presto",
    "datasketches:bits=4",
    "datasketches",
    "criteo",
    "postgres",
    "druid",
    "redis",
];
/// Rows in a table. A squared error from this many is itself uncertain by 2%.
const ROWS: u64 = 5000;
const SMALL: u64 = 100;
const LARGE: u64 = 1_000_000;

/// The mean bytes of a row, and the RMS error of its count.
struct Measured {
    bare: f64,
    stored: f64,
    error: f64,
}

/// Rolls up sketches of `count` values each, which gives the table that the values would.
async fn measure(spec: Spec, count: u64, folder: &Path) -> Outcome<Measured> {
    let (mut sketches, mut squares, mut values) = (Vec::new(), 0.0, Vec::new());
    for row in 0..ROWS {
        values.clear();
        values.extend(row * count..(row + 1) * count);
        let mut sketch = Sketch::new(spec);
        sketch.insert_all(&values)?;
        squares += (sketch.estimate() as f64 / count as f64 - 1.0).powi(2);
        sketches.push(sketch.to_bytes());
    }
    let columns: [(_, ArrayRef); 2] = [
        ("k", Arc::new(UInt64Array::from_iter_values(0..ROWS))),
        ("ids", Arc::new(BinaryArray::from_iter_values(&sketches))),
    ];
    let [source, table] =
        ["in.parquet", "table"].map(|name| folder.join(name).display().to_string());
    let ctx = SessionContext::new();
    ctx.read_batch(RecordBatch::try_from_iter(columns)?)?
        .write_parquet(&source, DataFrameWriteOptions::new(), None)
        .await?;
    let rollup = Rollup::new(source, table).count(["ids"]).by(["k"]);
    rollup.id_type(IdType::Int64).run(&ctx).await?;
    Ok(Measured {
        bare: sketches.iter().map(Vec::len).sum::<usize>() as f64 / ROWS as f64,
        stored: folder.join("table/data.parquet").metadata()?.len() as f64 / ROWS as f64,
        error: (squares / ROWS as f64).sqrt(),
    })
}

#[tokio::main]
async fn main() -> Outcome<()> {
    println!(
        "| Spec | Error | Bytes | In a table | Bits × error², bare | In a table | Of 100 values, in a table | Error |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for spec in SPECS {
        let small = measure(spec.parse()?, SMALL, tempfile::tempdir()?.path()).await?;
        let Measured {
            bare,
            stored,
            error,
        } = measure(spec.parse()?, LARGE, tempfile::tempdir()?.path()).await?;
        let [bare_product, product] = [bare, stored].map(|bytes| 8.0 * bytes * error * error);
        println!(
            "| `{spec}` | {:.2}% | {bare:.0} | {stored:.0} | {bare_product:.2} | {product:.2} | {:.0} | {:.2}% |",
            100.0 * error,
            small.stored,
            100.0 * small.error
        );
    }
    Ok(())
}
