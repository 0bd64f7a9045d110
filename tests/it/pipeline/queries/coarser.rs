//! Tables whose source is a table that is defined by a query, or the other way round.

use super::evolve::{EVOLVED, evolved};
use super::{SALES, sales};
use crate::cli::Folder;
use crate::pipeline::rolled_up;

const WEEKLY: &str = "SELECT date_trunc('week', ds) AS ds, merge(ids) AS ids, sum(total) AS total FROM source GROUP BY ALL";

#[test]
fn a_coarser_table_follows_its_source_and_counts_its_events() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("2,x,1,1 2,x,2,2 3,y,1,4 9,x,3,8"))
        .defines("in t", SALES);
    let both = || {
        dir.defines("t weekly", WEEKLY);
        dir.ok("rollup t flags --count ids --date ds --grain week");
        let rows = dir.count("weekly --per week --measure ids,row_count");
        assert_eq!(rows, dir.count("flags --per week --measure ids,row_count"));
        rows
    };
    assert_eq!(both(), "ds,ids,row_count 2026-03-02,2,3 2026-03-09,1,1");
    dir.write("in/b.csv", sales("3,y,5,16"))
        .defines("in t", SALES);
    assert_eq!(both(), "ds,ids,row_count 2026-03-02,3,4 2026-03-09,1,1");
    assert_eq!(dir.count("weekly"), "ids,total 4,31");
    dir.assert_is_its_query("weekly", "t", WEEKLY, "ids, total", &[]);

    dir.rejects(
        "weekly monthly",
        &WEEKLY.replace("week", "month"),
        &["not part of one month"],
    );
    dir.rejects(
        "t wrong",
        "SELECT approx_set(ids) AS ids FROM source",
        &["are sketches", "merge"],
    );
    dir.rejects(
        "t wrong",
        "SELECT count(*) AS row_count FROM source",
        &["sum(row_count)"],
    );
    dir.parquet(
        "other.parquet",
        "SELECT DATE '2026-03-04' AS ds, 'x' AS k, 1 AS id, 1 AS v",
    )
    .defines("other.parquet other", SALES);
    dir.rejects("other weekly", WEEKLY, &["as integer", "as text", "twice"]);
}

#[test]
fn a_query_can_read_a_flag_table() {
    let dir = rolled_up("1,x,1 1,y,1 2,x,2");
    dir.defines(
        "t all",
        "SELECT merge(id_hll) AS id_hll, sum(row_count) AS row_count FROM source",
    );
    assert_eq!(dir.count("all"), "id_hll,row_count 2,3");
}

#[test]
fn a_measure_that_a_finer_partition_lacks_is_null_in_the_coarser_one() {
    let dir = evolved();
    let weekly = "SELECT date_trunc('week', ds) AS ds, sum(n) AS n, sum(orders) AS orders, merge(buyers) AS buyers FROM source GROUP BY 1";
    dir.defines("t weekly", weekly);
    assert_eq!(
        dir.count("weekly --per week"),
        "ds,n,orders,buyers 2026-02-23,1,, 2026-03-02,5,, 2026-03-09,1,1,1"
    );
    dir.refuses("rollup t flags --count buyers", &["buyers"]);
    dir.rejects(
        "t busy",
        "SELECT sum(n) AS n FROM source WHERE orders > 0",
        &["no values of orders"],
    );

    dir.defines("in t --rebuild 2026-03-02 --allow-missing", EVOLVED);
    dir.defines("t weekly --rebuild 2026-03-02 --allow-missing", weekly);
    assert_eq!(
        dir.count("weekly --from 2026-03-02"),
        "n,orders,buyers 5,4,2"
    );
}

#[test]
fn a_coarser_table_gains_a_measure_that_no_finer_partition_has_yet() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("2,x,1,1"))
        .defines("in t", SALES);
    dir.defines("t weekly", WEEKLY);
    dir.defines(
        "in t --evolve",
        &SALES.replace(" FROM", ", max(v) AS top FROM"),
    );
    dir.defines(
        "t weekly --evolve",
        &WEEKLY.replace(" FROM", ", max(top) AS top FROM"),
    );
    assert_eq!(dir.count("weekly"), "ids,total,top 1,1,");

    dir.defines(
        "in shifted",
        &SALES.replace("SELECT ds,", "SELECT ds + 7 AS ds,"),
    );
    dir.rejects(
        "shifted weekly",
        &WEEKLY.replace(" FROM", ", max(top) AS top FROM"),
        &["count twice"],
    );
}
