//! A flipped bit in a Parquet footer gives an error that names the file, or no change in the rows.

use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use datafusion_hll::rollup::Rollup;
use datafusion_hll::source::{Sources, TextOptions};

use crate::cli::Folder;
use crate::engine::{Engine, as_text, block_on};
use crate::pipeline::{assert_has, finish};

/// A good file, and the place where its footer starts.
fn sample(dir: &Folder) -> (Vec<u8>, usize) {
    dir.csv(&[], "COPY (SELECT value AS id, 'k' || (value % 3) AS k FROM range(20)) TO 'good.parquet' OPTIONS ('format.skip_arrow_metadata' true)");
    let bytes = std::fs::read(dir.path("good.parquet")).unwrap();
    let length = u32::from_le_bytes(bytes[bytes.len() - 8..][..4].try_into().unwrap());
    let start = bytes.len() - 8 - length as usize;
    (bytes, start)
}

fn flipped(bytes: &[u8], bit: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[bit / 8] ^= 1 << (bit % 8);
    bytes
}

async fn read(ctx: &SessionContext, path: &str, query: &str) -> Result<Vec<Vec<String>>> {
    ctx.deregister_table("t")?;
    let mut sources = Sources::new(TextOptions::default());
    sources.register(ctx, "t".into(), path).await?;
    Ok(as_text(&ctx.sql(query).await?.collect().await?))
}

/// `HLL_EVERY_BIT` asks for all the bits instead of one in seven.
#[test]
fn no_flipped_bit_panics_or_changes_the_number_of_rows() {
    let dir = Folder::new();
    let (good, footer) = sample(&dir);
    let (ctx, path) = (Engine::with(1, 8192, None).0, dir.name("bad.parquet"));
    let step = if std::env::var_os("HLL_EVERY_BIT").is_some() {
        1
    } else {
        7
    };
    let mut refusals = 0;
    for bit in (8 * footer..8 * good.len()).step_by(step) {
        dir.write("bad.parquet", flipped(&good, bit));
        let rollup = Rollup::new(&path, dir.name(&format!("t{bit}")))
            .count(["id"])
            .by(["k"]);
        let outcomes = [
            block_on(read(&ctx, &path, "SELECT * FROM t")).map(|rows| rows.len() as u64),
            block_on(read(&ctx, &path, "SELECT count(*) FROM t"))
                .map(|rows| rows[0][0].parse().unwrap()),
            block_on(rollup.run(&ctx)).map(|summary| summary.rows),
        ];
        for outcome in outcomes {
            match outcome {
                Ok(rows) => assert_eq!(rows, 20, "bit {bit}"),
                Err(error) => {
                    assert!(
                        error.to_string().contains("bad.parquet"),
                        "bit {bit}: {error}"
                    );
                    refusals += 1;
                }
            }
        }
    }
    assert!(refusals > 100, "{refusals}");
}

#[test]
fn the_command_prints_one_error_and_no_panic() {
    let dir = Folder::new();
    let (good, footer) = sample(&dir);
    let (ctx, path) = (Engine::new().0, dir.name("bad.parquet"));
    let caught = (8 * footer..8 * good.len()).find(|&bit| {
        dir.write("bad.parquet", flipped(&good, bit));
        let outcome = block_on(read(&ctx, &path, "SELECT * FROM t"));
        outcome.is_err_and(|error| error.to_string().contains("the file is damaged"))
    });
    assert!(caught.is_some(), "no bit makes the reader panic");
    let said = finish(dir.hll(&["sql", "-c", "SELECT * FROM 'bad.parquet'"]), 1);
    assert_has(&said.err, &["error: bad.parquet: the file is damaged"]);
    assert!(!said.err.contains("panicked"), "{}", said.err);
}
