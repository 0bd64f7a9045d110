//! `hll count`.

use datafusion::prelude::SessionContext;
use datafusion_hll::rollup::{Count, Rollup};

use super::{DATA, ROLLUP, assert_has, counted, events, finish, flat, rolled_up, text_of};
use crate::cli::Folder;

fn table() -> Folder {
    rolled_up("1,x,1 1,y,2 2,x,1 2,,3 5,x,4 5,z, 9,y,5")
}

#[test]
fn keys_periods_and_totals_have_their_columns_in_order() {
    let dir = table();
    for (flags, expected) in [
        ("--by K", "k,id x,2 y,2 z,0 ,1"),
        (
            "--by k --rollup",
            "k,grouping_id,id x,0,2 y,0,2 z,0,0 ,0,1 ,1,5",
        ),
        ("--from 2026-03-02 --to 2026-03-05", "id 3"),
        (
            "--per day --to 2026-03-02",
            "ds,id 2026-03-01,2 2026-03-02,2",
        ),
        ("--per week", "ds,id 2026-02-23,2 2026-03-02,3 2026-03-09,1"),
        (
            "--per month --by k --cube --where k<'y'",
            "ds,k,grouping_id,id 2026-03-01,x,0,2 2026-03-01,,1,2",
        ),
        (
            "--by ds,k --cube --from 2026-03-09",
            "ds,k,grouping_id,id 2026-03-09,y,0,1 2026-03-09,,1,1 ,y,2,1 ,,3,1",
        ),
        ("--where k='x'or(k='y') --from 2026-03-05", "id 2"),
    ] {
        assert_eq!(dir.count(&format!("t {flags}")), expected, "{flags}");
        let sql = dir.ok(&format!("count t {flags} --explain")).out;
        assert_eq!(flat(&dir.csv(&[], &sql)), expected, "{sql}");
    }
}

#[test]
fn days_missing_from_the_range_are_named() {
    let dir = table();
    let warning = |range: &str| dir.ok(&format!("count t {range}")).err;
    assert_eq!(warning("--from 2026-03-01 --to 2026-03-02"), "");
    assert_eq!(
        warning("--from 2026-02-28 --to 2026-03-10"),
        "warning: t has no data for 7 days of the range: 2026-02-28, 2026-03-03..2026-03-04, 2026-03-06..2026-03-08, 2026-03-10\n"
    );
    assert_has(&warning("--from 2027-01-01"), &["no data for any day"]);
}

#[test]
fn partitions_outside_the_range_are_not_opened() {
    let dir = table();
    dir.write("t/ds=2026-03-01/data.parquet", "damaged");
    assert_eq!(dir.count("t --from 2026-03-02"), "id 4");
    assert_eq!(dir.count("t --from 2027-01-01"), "id 0");
    dir.refuses("count t", &["ds=2026-03-01/data.parquet"]);
}

#[test]
fn a_table_with_no_rows_yet_counts_nothing() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("")).ok(ROLLUP);
    assert_eq!(dir.count("t"), "id 0");
    assert_eq!(
        dir.count("t --by k --per week --from 2026-03-01"),
        "ds,k,id"
    );
}

#[test]
fn a_question_that_would_split_a_partition_is_refused() {
    let dir = table();
    dir.ok("rollup t w --count id --date ds --grain week");
    let said = dir.ok("count w --from 2026-03-02 --to 2026-03-15 --format csv");
    assert_eq!((said.out.as_str(), said.err.as_str()), ("id\n4\n", ""));
    dir.refuses("count w --from 2026-03-03", &["use --from 2026-03-02"]);
    dir.refuses("count w --to 2026-03-03", &["use --to 2026-03-08"]);
    dir.refuses("count w --per month", &["cannot count per month"]);
}

#[test]
fn mistakes_are_named() {
    let dir = table();
    for (args, cause) in [
        (
            "t --by nope",
            "t has no column nope, only k, row_count, id_hll, ds",
        ),
        ("t --sketch k", "not sketches"),
        ("t --rollup", "needs --by"),
        ("t --by ds --per day", "two columns named ds"),
        ("t --from 03/04/2026", "not a date"),
        ("t --where true)OR(true", "not one SQL condition"),
        ("t --where true;SELECT(1)", "not one SQL condition"),
        ("in", "hll rollup"),
    ] {
        dir.refuses(&format!("count {args}"), &[cause]);
    }
    let commented = [
        "count",
        "t",
        "--where",
        "k = 'x' -- only x",
        "--by",
        "k",
        "--format=csv",
    ];
    assert_eq!(finish(dir.hll(&commented), 0).out, "k,id\nx,2\n");
}

#[test]
fn a_table_from_trino_is_counted_as_it_is() {
    let (dir, table) = (Folder::new(), format!("{DATA}/trino-monthly"));
    assert_eq!(
        dir.count(&format!("{table} --by origin --rollup --sketch planes")),
        "origin,grouping_id,planes EWR,0,3042 JFK,0,1969 LGA,0,2942 ,1,4071"
    );
    dir.refuses(&format!("count {table} --from 2013-01-01"), &["--date"]);
}

#[test]
fn another_systems_dates_may_be_of_any_type_in_files_or_folders() {
    for (day, layout) in [
        ("ds", "PARTITIONED BY (day)"),
        ("to_char(ds, '%Y%m%d')", "PARTITIONED BY (day)"),
        ("ds::VARCHAR", ""),
        ("ds::TIMESTAMP + INTERVAL '23 hours'", ""),
    ] {
        let dir = Folder::new();
        dir.write("a.csv", events("1,x,1 2,x,2 2,x,3 4,x,4 5,x,5"));
        let select =
            format!("SELECT {day} AS day, approx_set(id) AS users FROM 'a.csv' GROUP BY ds");
        dir.csv(
            &[],
            &format!("COPY ({select}) TO 'f/' STORED AS parquet {layout}"),
        );
        let said =
            dir.ok("count f --date day --from 2026-03-02 --to 2026-03-04 --per day --format csv");
        assert_eq!(
            flat(&said.out),
            "ds,users 2026-03-02,2 2026-03-04,1",
            "{day}"
        );
        assert_has(&said.err, &["1 day of the range: 2026-03-03"]);
    }
}

#[tokio::test]
async fn a_long_lived_session_sees_new_and_replaced_partitions() {
    let (dir, ctx) = (Folder::new(), SessionContext::new());
    let rollup = Rollup::new(dir.name("in"), dir.name("t"))
        .count(["id"])
        .date("ds");
    let count = Count::new(dir.name("t"));
    dir.write("in/a.csv", events("1,x,1"));
    rollup.run(&ctx).await.unwrap();
    ctx.register_parquet("own", dir.name("t/"), Default::default())
        .await
        .unwrap();
    let own_rows = async || ctx.table("own").await.unwrap().count().await.unwrap();
    assert_eq!(own_rows().await, 1);
    let stale = count.plan(&ctx).await.unwrap().frame;

    dir.write("in/b.csv", events("1,x,2 2,x,3"));
    rollup.run(&ctx).await.unwrap();
    assert_eq!(counted(count, &ctx).await.0, "3");
    assert_eq!(own_rows().await, 2);
    assert_eq!(text_of(stale).await, "1");
    let tables = ctx.catalog("datafusion").unwrap().schema("public").unwrap();
    assert_eq!(tables.table_names(), ["own"]);
}

#[tokio::test]
async fn a_rollup_and_a_count_can_be_spawned() {
    let dir = Folder::new();
    let (source, table) = (dir.write("a.csv", "id\n1\n").name("a.csv"), dir.name("t"));
    let task = tokio::spawn(async move {
        let ctx = SessionContext::new();
        Rollup::new(source, &table)
            .count(["id"])
            .run(&ctx)
            .await
            .unwrap();
        counted(Count::new(table), &ctx).await.0
    });
    assert_eq!(task.await.unwrap(), "1");
}

#[test]
fn an_open_shell_sees_new_and_replaced_partitions() {
    let dir = table();
    let total = "SELECT sum(row_count) AS n FROM t;";
    let write = |day| {
        format!(
            "COPY (SELECT k, 100 AS row_count, id_hll FROM 't/ds=2026-03-09') TO 't/ds=2026-03-{day}/data.parquet';"
        )
    };
    let script = [total, &write("01"), total, &write("10"), total].concat();
    assert_eq!(
        flat(&dir.csv(&["--table", "t=t"], &script)),
        "n 7 n 105 n 205"
    );
}

#[test]
fn nans_of_either_sign_are_one_key() {
    let dir = Folder::new();
    let rows = "(VALUES (CAST('NaN' AS DOUBLE), 1), (-CAST('NaN' AS DOUBLE), 2)) v(x, id)";
    let day = "DATE '2026-03-01' AS ds";
    dir.csv(
        &[],
        &format!("COPY (SELECT *, {day} FROM {rows}) TO 'events.parquet'"),
    );
    dir.ok("rollup events.parquet t --count id --by x --date ds");
    assert_eq!(dir.csv(&[], "SELECT row_count FROM 't'"), "row_count\n2\n");
    assert_eq!(dir.count("t --by x"), "x,id NaN,2");

    // A table that was stored with both.
    let apart = format!(
        "SELECT x, {day}, s AS id_hll FROM {rows} JOIN (SELECT value, approx_set(value) AS s FROM range(3) GROUP BY 1) ON id = value"
    );
    dir.csv(&[], &format!("COPY ({apart}) TO 'apart.parquet'"));
    assert_eq!(dir.count("apart.parquet --by x"), "x,id NaN,2");
    let series = dir.count("apart.parquet --by x --rolling 1");
    assert_eq!(series, "ds,x,id_1d,complete_1d 2026-03-01,NaN,2,true");
}

#[test]
fn a_rollup_of_many_keys_has_a_set_for_each() {
    let dir = Folder::new();
    let keys = Vec::from_iter((0..40).map(|key| format!("k{key}"))).join(",");
    dir.write("in.csv", format!("{keys},id\n{}7\n", "x,".repeat(40)));
    dir.ok(&format!("rollup in.csv t --count id --by {keys}"));
    for count in [13, 31, 32, 40] {
        let keys = Vec::from_iter(keys.split(',').take(count)).join(",");
        let rows = dir.count(&format!("t --by {keys} --rollup"));
        let ids = rows
            .split(' ')
            .skip(1)
            .map(|row| row.rsplit(',').nth(1).unwrap().parse::<u64>().unwrap());
        let mut ids = Vec::from_iter(ids);
        ids.sort_unstable();
        assert_eq!(
            ids,
            Vec::from_iter((0..=count).map(|left_out| (1 << left_out) - 1))
        );
    }
}
