//! Queries that DataFusion alone gets wrong, on a cluster and after serialization.

#[path = "../../../../tests/it/grouping_sets/model.rs"]
mod model;

use datafusion_proto::bytes::{physical_plan_from_bytes, physical_plan_to_bytes};

use crate::cluster::Cluster;
use crate::data::{Folder, one_process, run, text};
use crate::datafusion::arrow::array::RecordBatch;
use crate::datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use crate::datafusion::physical_plan::collect;
use crate::datafusion::prelude::SessionContext;
use model::{COLUMNS, Case, Event};

fn cells(batch: &RecordBatch) -> Vec<Vec<String>> {
    let options = FormatOptions::new().with_null("NULL");
    let columns = batch.columns().iter();
    let columns = Vec::from_iter(columns.map(|c| ArrayFormatter::try_new(c, &options).unwrap()));
    let row = |row| columns.iter().map(|c| c.value(row).to_string()).collect();
    (0..batch.num_rows()).map(row).collect()
}

/// A folder with the sorted `events` as three files in `t/`.
async fn files_of(events: &[Event]) -> Folder {
    let folder = Folder::new();
    let cell = |cell: Option<i64>| cell.map_or("NULL".to_owned(), |value| value.to_string());
    for (number, part) in events.chunks(events.len().div_ceil(3)).enumerate() {
        let rows = part
            .iter()
            .map(|row| format!("({})", row.map(cell).join(", ")));
        let columns = COLUMNS.map(|name| format!("CAST({name} AS BIGINT) AS {name}"));
        let query = format!(
            "SELECT {} FROM (VALUES {}) v({}) ORDER BY a NULLS FIRST, b NULLS FIRST",
            columns.join(", "),
            Vec::from_iter(rows).join(", "),
            COLUMNS.join(", ")
        );
        folder.copy(&query, &format!("t/{number}.parquet")).await;
    }
    folder
}

async fn with_table(ctx: SessionContext, folder: &Folder) -> SessionContext {
    let table = "t (a BIGINT, b BIGINT, c BIGINT, x BIGINT) STORED AS PARQUET";
    let order = "WITH ORDER (a NULLS FIRST, b NULLS FIRST)";
    let path = folder.path("t");
    run(
        &ctx,
        &format!("CREATE EXTERNAL TABLE {table} {order} LOCATION '{path}/'"),
    )
    .await;
    run(&ctx, "SET datafusion.execution.batch_size = 16").await;
    ctx
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_agrees_with_a_naive_evaluator() {
    let events = model::events(1, 300, 90);
    let (cluster, folder) = (Cluster::new().await, files_of(&events).await);
    for (adaptive, seeds) in [(false, 0..40), (true, 40..60)] {
        let ctx = with_table(cluster.client(adaptive).await, &folder).await;
        for seed in seeds {
            let case = Case::new(seed, &events);
            case.check(&cells(&run(&ctx, &case.sql).await), &format!("seed {seed}"));
        }

        let frame =
            "ORDER BY nullif(c % 9, c % 3) RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING";
        let sql = format!(
            "SELECT DISTINCT n FROM (SELECT c, count(*) OVER ({frame}) AS n FROM t) WHERE c IS NULL"
        );
        assert_eq!(cells(&run(&ctx, &sql).await), [["300"]]);
        let nans = "SELECT count(*) FROM (SELECT approx_distinct(x) FROM t
                    GROUP BY CASE WHEN a > 1 THEN 'NaN'::DOUBLE ELSE -('NaN'::DOUBLE) END HAVING approx_distinct(x) > 0)";
        let found = run(&ctx, nans).await;
        assert_eq!(cells(&found), [["1"]], "{}", text(&found));

        let ties = "SELECT a, n FROM (SELECT *, count(*) OVER (ORDER BY x, a, y) AS so_far FROM (
                        SELECT a, count(*) AS n, count(*) / 1000 AS x, count(*) / 2000 AS y FROM t GROUP BY ROLLUP (a)
                    )) WHERE so_far > 0 ORDER BY x, a, y, n";
        let totals = "SELECT count(*) FROM t o WHERE EXISTS (SELECT 1 FROM t WHERE t.x = o.x + 1000000 GROUP BY ROLLUP (b))";
        let local = with_table(one_process(), &folder).await;
        assert_eq!(
            cells(&run(&ctx, ties).await),
            cells(&run(&local, ties).await)
        );
        assert_eq!(cells(&run(&ctx, totals).await), [["300"]]);
    }
}

/// DataFusion works out a plan's properties anew when it decodes it.
#[tokio::test(flavor = "multi_thread")]
async fn a_serialized_physical_plan_agrees_with_a_naive_evaluator() {
    let events = model::events(2, 300, 90);
    let folder = files_of(&events).await;
    let ctx = with_table(one_process(), &folder).await;
    for seed in 100..180 {
        let case = Case::new(seed, &events);
        let frame = ctx.sql(&case.sql).await.unwrap();
        let bytes = physical_plan_to_bytes(frame.create_physical_plan().await.unwrap()).unwrap();
        let plan = physical_plan_from_bytes(&bytes, &ctx.task_ctx()).unwrap();
        let batches = collect(plan, ctx.task_ctx()).await.unwrap();
        case.check(
            &Vec::from_iter(batches.iter().flat_map(cells)),
            &format!("seed {seed}"),
        );
    }
}
