//! What a table's query may be, and what it may not.

use super::{SALES, assert_has, sales};
use crate::cli::Folder;

fn event_logs() -> Folder {
    let dir = Folder::new();
    for (file, from) in [("in/a.parquet", 0), ("later/b.parquet", 1500)] {
        dir.parquet(file, &format!(
            "SELECT to_timestamp(1772323200 + value * 977 % 1000000) AS ts, ['us', 'fr', 'jp', NULL][value % 4 + 1] AS country,
                    named_struct('app', 'app' || (value % 3), 'os', named_struct('name', 'os' || (value % 2), 'build', value)) AS context,
                    MAP {{'plan': 'p' || (value % 2)}} AS labels, ['a', 't' || (value % 3)] AS tags,
                    nullif(value % 700, 3) AS user_id, 'anon' || (value % 50) AS anonymous_id, value % 11 = 0 AS is_bot,
                    ['view', 'purchase'][value % 7 / 6 + 1] AS event, CAST(value % 90 / 4.0 AS DECIMAL(9, 2)) AS amount,
                    CAST(value % 500 AS INT) AS latency_ms
             FROM range({from}, {from} + 1500)"
        ));
    }
    dir.write(
        "regions.csv",
        "country,region\nus,Americas\nfr,Europe\nde,Europe\n",
    );
    dir
}

#[test]
fn a_table_that_grew_in_two_runs_has_the_rows_of_its_query() {
    let dir = event_logs();
    let lookups = ["--table", "regions=regions.csv"];
    let cases = [
        (
            "SELECT CAST(ts AS DATE) AS ds, r.region, e.country, e.context['app'] AS app,
                    approx_set(coalesce(CAST(user_id AS VARCHAR), anonymous_id)) AS users,
                    approx_set(user_id, 'ultra') FILTER (WHERE event = 'purchase') AS buyers,
                    count(*) AS events, sum(amount) AS revenue, max(latency_ms) AS slowest
             FROM source e LEFT JOIN regions r USING (country) WHERE NOT is_bot GROUP BY ALL",
            "ds, region, country, app, users, buyers, events, revenue, slowest",
        ),
        (
            "WITH human AS (SELECT *, date_trunc('week', ts) AS week FROM source WHERE NOT is_bot)
             SELECT week AS ds, tag, min(ts) AS first, max(anonymous_id) AS last, count(user_id) AS known, count(*) AS row_count
             FROM (SELECT week, ts, user_id, anonymous_id, unnest(tags) AS tag FROM human) GROUP BY 1, 2 ORDER BY 2",
            "CAST(ds AS DATE) AS ds, tag, first, last, known, row_count",
        ),
        (
            "SELECT CAST(ts AS DATE) AS ds, extract(hour FROM ts) AS hour, context['os']['name'] AS os, labels['plan'] AS plan,
                    approx_set(user_id, 0.05) AS a, approx_set(CAST(user_id AS VARCHAR), 0.05) AS b
             FROM source WHERE country IN (SELECT country FROM regions) AND ts < '2026-03-02' GROUP BY ALL",
            "ds, hour, os, plan, a, b",
        ),
        (
            "SELECT region, upper(region) AS loud, is_bot, sum(latency_ms) FILTER (WHERE latency_ms > 498) AS slow
             FROM (SELECT country, max(region) AS region FROM 'regions.csv' GROUP BY 1) r JOIN source ON r.country = source.country
             WHERE NOT EXISTS (SELECT 1 FROM regions x WHERE x.region = source.event) GROUP BY region, is_bot",
            "region, loud, is_bot, slow",
        ),
        ("SELECT approx_set(anonymous_id) AS ids, min(is_bot) AS b FROM source", "ids, b"),
        ("SELECT event FROM source GROUP BY event", "event"),
        ("SELECT CAST(ts - INTERVAL '20517 days' AS DATE) AS ds, unnest(tags) AS tag, count(*) AS n FROM source GROUP BY ALL", "ds, tag, n"),
    ];
    for (number, (query, columns)) in cases.iter().enumerate() {
        for source in ["in", "later"] {
            dir.defines(&format!("{source} t{number} {}", lookups.join(" ")), query);
        }
        dir.assert_is_its_query(
            &format!("t{number}"),
            "[il]*/*.parquet",
            query,
            columns,
            &lookups,
        );
    }
    assert!(
        dir.path("t1/ds=2026-03-02/data.parquet").exists()
            && !dir.path("t1/ds=2026-03-03").exists()
    );
    assert!(dir.path("t2/ds=2026-03-01/hour=07/data.parquet").exists());
    assert_eq!(dir.count("t5"), "row_count 3000");
    // Only what the query reads is fixed.
    let manifest = String::from_utf8(dir.files("t0")["_table.json"].clone()).unwrap();
    assert!(
        manifest.contains("\"version\": 2")
            && !manifest.contains("build")
            && !manifest.contains("tags")
    );
}

#[test]
fn a_query_that_cannot_be_kept_current_is_refused_with_what_to_write() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,1,5"))
        .write("l.csv", "k,name\nx,y\n");
    for (query, advice) in [
        (
            "SELECT k, avg(v) AS a FROM source GROUP BY k",
            "sum(x) and count(x)",
        ),
        ("SELECT count(DISTINCT id) AS a FROM source", "approx_set"),
        ("SELECT approx_distinct(id) AS a FROM source", "approx_set"),
        ("SELECT median(v) AS a FROM source", "min or max"),
        (
            "SELECT cardinality(approx_set(id)) AS a FROM source",
            "computed from an aggregate",
        ),
        (
            "SELECT k, count(*) AS n FROM source GROUP BY k HAVING count(*) > 1",
            "WHERE",
        ),
        (
            "SELECT k, count(*) AS n FROM source GROUP BY k LIMIT 3",
            "LIMIT",
        ),
        (
            "SELECT count(*) AS n FROM (SELECT * FROM source LIMIT 3)",
            "LIMIT",
        ),
        (
            "SELECT k, sum(count(*)) OVER () AS n FROM source GROUP BY k",
            "window",
        ),
        (
            "SELECT max(r) AS n FROM (SELECT row_number() OVER () AS r FROM source)",
            "window",
        ),
        (
            "SELECT k, count(*) AS n FROM source GROUP BY ROLLUP (k)",
            "totals",
        ),
        (
            "SELECT k, count(*) AS n FROM source GROUP BY k WITH ROLLUP",
            "totals",
        ),
        (
            "SELECT count(*) AS n FROM source a JOIN source b USING (k)",
            "twice",
        ),
        (
            "SELECT count(*) AS n FROM source WHERE v = (SELECT max(v) FROM source)",
            "twice",
        ),
        (
            "SELECT count(*) AS n FROM l WHERE k IN (SELECT k FROM source)",
            "FROM clause",
        ),
        ("SELECT count(*) AS n FROM l", "FROM source"),
        (
            "SELECT count(*) AS n FROM l LEFT JOIN source USING (k)",
            "LEFT JOIN lookup",
        ),
        (
            "SELECT count(*) AS n FROM source FULL JOIN l USING (k)",
            "LEFT JOIN lookup",
        ),
        (
            "SELECT count(*) AS n FROM (SELECT DISTINCT id FROM source)",
            "approx_set",
        ),
        (
            "SELECT sum(n) AS n FROM (SELECT count(*) AS n FROM source GROUP BY k)",
            "one GROUP BY",
        ),
        (
            "SELECT count(*) AS n FROM (SELECT k FROM source UNION ALL SELECT k FROM l)",
            "UNION",
        ),
        ("SELECT count(*) AS n FROM source WHERE ds < now()", "now()"),
        (
            "SELECT count(*) AS n FROM source WHERE k IN (SELECT k FROM l WHERE random() < 2)",
            "random()",
        ),
        (
            "SELECT current_date AS ds, count(*) AS n FROM source GROUP BY 1",
            "current_date()",
        ),
        ("SELECT k, v FROM source", "GROUP BY"),
        (
            "SELECT count(*) AS n FROM source GROUP BY k",
            "does not select",
        ),
        (
            "SELECT k, count(*) FROM source GROUP BY k",
            "count(*) AS name",
        ),
        (
            "SELECT sum(v) FILTER (WHERE v > 1) AS row_count FROM source",
            "another name",
        ),
        ("SELECT max(ds) AS ds FROM source", "is taken"),
        (
            "SELECT k AS \"N\", count(*) AS n FROM source GROUP BY 1",
            "two columns",
        ),
        (
            "SELECT [k] AS ks, count(*) AS n FROM source GROUP BY 1",
            "unnest",
        ),
        (
            "SELECT v AS ds, count(*) AS n FROM source GROUP BY 1",
            "must be a date",
        ),
        (
            "SELECT ds, k AS hour, count(*) AS n FROM source GROUP BY ALL",
            "extract(hour",
        ),
        (
            "SELECT ds, v * 5 AS hour, count(*) AS n FROM source GROUP BY ALL",
            "0 to 23",
        ),
        (
            "SELECT CAST(ds AS TIMESTAMP) + INTERVAL '1 hour' AS ds, count(*) AS n FROM source GROUP BY 1",
            "time of day",
        ),
        (
            "SELECT approx_set(v, 'criteo:bits=4') AS s FROM source",
            "more bits",
        ),
        ("SELECT count(nothing) AS n FROM source", "nothing"),
        ("SELECT 1; SELECT 2", "one SELECT"),
        ("SELEC", "not valid SQL"),
    ] {
        dir.rejects("in t --table l=l.csv", query, &[advice]);
    }
    dir.rejects(
        "in t --grain week",
        SALES,
        &["a.csv", "2026-03-01", "first day of a week"],
    );
    dir.rejects(
        "in t --grain hour",
        SALES,
        &["--grain hour", "no key named hour"],
    );
    dir.rejects(
        "in t --count id",
        SALES,
        &["--count does not go with --query"],
    );
    dir.rejects("in t --timezone UTC", SALES, &["AT TIME ZONE"]);
    dir.rejects(
        "in t --table source=l.csv",
        SALES,
        &["cannot be named source"],
    );
    dir.defines("in t --grain month", SALES);
    dir.rejects("in t --grain day", SALES, &["each month"]);
    dir.refuses("rollup in t --count id", &["made with --query", SALES]);
}

#[test]
fn only_spacing_letter_case_and_comments_may_change() {
    let dir = Folder::new();
    let query = "SELECT ds, k, sum(v) AS total FROM source WHERE k <> 'Bot' GROUP BY ALL";
    dir.write("in/a.csv", sales("1,x,1,5"))
        .defines("in t", query);
    let manifest = dir.files("t")["_table.json"].clone();
    dir.write("in/b.csv", sales("1,x,1,6"));
    dir.write("q.sql", "\u{feff}-- Daily.\r\nselect DS,\"k\",\r\n  SUM( V ) /* all */ Total\r\nfrom Source where k<>'Bot' group by all;\r\n");
    assert_has(
        &dir.ok("rollup in t --query-file q.sql").err,
        &["read 1 file"],
    );
    assert_eq!(dir.count("t"), "total 11");
    assert!(manifest == dir.files("t")["_table.json"]);
    for (from, to, difference) in [
        ("'Bot'", "'bot'", ["'Bot'", "'bot'"]),
        ("sum(v)", "max(v)", ["sum(v) AS total", "max(v) AS total"]),
        ("ds, k", "k, ds", ["`k`", "another place"]),
        (" k,", "", ["`k`", "no such column"]),
    ] {
        for flags in ["in t", "in t --evolve"] {
            dir.rejects(flags, &query.replace(from, to), &difference);
        }
    }
    dir.rejects("in t --evolve", &query.replace("k,", "k, id,"), &["keys"]);
}

#[test]
fn an_integer_sum_that_overflows_is_an_error() {
    let dir = Folder::new();
    let large = i64::MAX - 1;
    dir.write("in/a.csv", sales(&format!("1,x,1,1 2,x,1,{large} 2,x,1,2")));
    dir.rejects("in t", SALES, &["total overflows"]);
    dir.rejects(
        "in t",
        "SELECT sum(v) AS row_count FROM source",
        &["row_count overflows"],
    );
    // A sum may pass the limit on its way.
    dir.write(
        "in/a.csv",
        sales(&format!("1,x,1,2 2,x,1,{large} 2,x,1,5 2,x,1,-5")),
    )
    .defines("in t", SALES);
    assert_eq!(
        dir.count("t --from 2026-03-02 --measure total"),
        format!("total {large}")
    );
    dir.refuses("count t", &["Int64"]);
    dir.refuses("count t --cumulative", &["Int64"]);

    let mut command = dir.write("in/b.csv", sales("2,x,1,2")).line("rollup in t");
    command.args(["--query", SALES]);
    assert_has(&super::finish(command, 1).err, &["total overflows"]);
    assert_eq!(
        dir.count("t --from 2026-03-02 --measure total"),
        format!("total {large}")
    );

    let nines = format!("CAST('{}' AS DECIMAL(38, 0))", "9".repeat(38));
    dir.parquet("d.parquet", &format!("SELECT {nines} AS v FROM range(4)"));
    dir.rejects(
        "d.parquet d",
        "SELECT sum(v) AS total FROM source",
        &["total overflows"],
    );
}

#[test]
fn keys_of_every_flat_type_survive_a_merge() {
    let dir = Folder::new();
    let keys = [
        "arrow_cast(value % 2, 'UInt8')",
        "CAST(value % 2 AS REAL) / 3",
        "CAST(value % 2 AS DECIMAL(50, 3))",
        "arrow_cast(value % 2, 'Timestamp(s, \"Asia/Tokyo\")')",
        "arrow_cast(value % 2, 'Time64(µs)')",
        "arrow_cast('k' || (value % 2), 'Dictionary(Int8, Utf8)')",
        "CAST('k' || (value % 2) AS BYTEA)",
        "value % 2 = 0",
    ];
    let query =
        "SELECT {key} AS k, approx_set(value) AS ids, min({key}) AS least FROM source GROUP BY 1";
    dir.parquet("in/a.parquet", "SELECT * FROM range(5)")
        .parquet("in/b.parquet", "SELECT * FROM range(3, 9)");
    for (number, key) in keys.iter().enumerate() {
        let query = query.replace("{key}", key);
        for file in ["a", "b"] {
            dir.defines(&format!("in/{file}.parquet t{number}"), &query);
        }
        dir.assert_is_its_query(&format!("t{number}"), "in", &query, "k, ids, least", &[]);
    }
}
