//! Builds sketches with no query engine, as a service would, and prints SQL that merges them.
//!
//! ```sh
//! cargo run -q --no-default-features --example no_engine | cargo run -q -- sql
//! ```

use datafusion_hll::{Error, Sketch, Spec};

fn main() -> Result<(), Error> {
    let mut rows = Vec::new();
    // Each server sees 6,000 of the 10,000 users.
    for (server, first_user) in [("web-1", 0), ("web-2", 2_000), ("web-3", 4_000)] {
        let mut users = Sketch::new(Spec::default());
        for user in first_user..first_user + 6_000 {
            users.insert(format!("user-{user}"))?;
        }
        let hex: String = users
            .to_bytes()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        rows.push(format!("('{server}', X'{hex}')"));
    }
    println!("SELECT coalesce(server, 'all') AS server, cardinality(merge(sketch)) AS users");
    println!(
        "FROM (VALUES\n{}\n) AS reports(server, sketch)",
        rows.join(",\n")
    );
    println!("GROUP BY ROLLUP (reports.server) ORDER BY users, 1;");
    Ok(())
}
