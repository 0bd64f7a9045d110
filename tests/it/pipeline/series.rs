//! `hll count` with `--rolling`, `--cumulative`, `--retention`, `--bounds` and charts.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use datafusion::prelude::SessionContext;
use datafusion_hll::rollup::{Count, Rollup};
use proptest::collection::vec;
use proptest::prelude::*;

use super::{ROLLUP, assert_has, counted, events, flat, rolled_up};
use crate::cli::Folder;
use crate::engine::block_on;
use crate::support::seeded;

/// March 2026 starts on a Sunday.
const EVENTS: &str = "1,x,1 1,y,2 2,x,1 2,x,3 3,y,1 5,x,3 5,x,4 9,x,1 9,y,2 ,x,9";

fn table() -> Folder {
    rolled_up(EVENTS)
}

#[test]
fn each_mode_has_its_columns_and_explains_itself() {
    let dir = table();
    for (flags, expected) in [
        ("--by k --bounds", "k,id,id_lower,id_upper x,4,4,4 y,2,2,2"),
        (
            "--by k --rolling 2 --from 2026-03-04 --to 2026-03-04",
            "ds,k,id_2d,complete_2d 2026-03-04,y,1,false",
        ),
        (
            "--rolling 1,3 --from 2026-03-02 --to 2026-03-04",
            "ds,id_1d,complete_1d,id_3d,complete_3d 2026-03-02,2,true,3,false 2026-03-03,1,true,3,true 2026-03-04,0,false,2,false",
        ),
        (
            "--cumulative --per week",
            "ds,id,id_total,id_new,id_new_lower,id_new_upper,id_returning,id_returning_lower,id_returning_upper \
             2026-02-23,2,2,2,2,2,0,0,0 2026-03-02,3,4,2,2,2,1,1,1 2026-03-09,2,4,0,0,0,2,2,2",
        ),
        // Each later week lacks some days.
        (
            "--retention 1 --per week",
            "ds,id,id_retained_1,id_retained_1_lower,id_retained_1_upper 2026-02-23,2,,, 2026-03-02,3,,, 2026-03-09,2,,,",
        ),
        ("--rolling 7 --from 2027-01-01", "ds,id_7d,complete_7d"),
        (
            "--retention 9 --per week --to 2026-02-22",
            "ds,id,id_retained_9,id_retained_9_lower,id_retained_9_upper",
        ),
    ] {
        assert_eq!(dir.count(&format!("t {flags}")), expected, "{flags}");
        let sql = dir.ok(&format!("count t {flags} --explain")).out;
        assert_eq!(flat(&dir.csv(&[], &sql)), expected, "{sql}");
    }
    assert_has(
        &dir.ok("count t --cumulative").err,
        &["4 days", "2026-03-04, 2026-03-06..2026-03-08"],
    );
}

#[test]
fn retention_needs_every_day_of_the_later_period_whatever_the_range() {
    // The week of the 9th is whole. That of the 16th lacks its last day, and the next has one.
    let (dir, days) = (
        Folder::new(),
        (8..=21)
            .chain([23])
            .map(|day| format!("{day},x,{}", day % 3)),
    );
    dir.write("in/a.csv", events(&Vec::from_iter(days).join(" ")))
        .ok(ROLLUP);
    dir.ok("rollup t w --count id --date ds --grain week");
    let rows = |args: &str| {
        dir.count(&format!("{args} --retention 1"))
            .split_once(' ')
            .unwrap()
            .1
            .to_owned()
    };
    assert_eq!(
        rows("t --per week"),
        "2026-03-02,1,1,1,1 2026-03-09,3,,, 2026-03-16,3,,, 2026-03-23,1,,,"
    );
    assert_eq!(
        rows("t --per week --to 2026-03-15"),
        "2026-03-02,1,1,1,1 2026-03-09,3,,,"
    );
    // A weekly table does not know its days.
    assert_eq!(
        rows("w --from 2026-03-09"),
        "2026-03-09,3,3,3,3 2026-03-16,3,1,1,1 2026-03-23,1,,,"
    );
}

#[test]
fn dates_that_are_text_in_another_systems_files_give_the_same_series() {
    let dir = table();
    let flags = "--by k --rolling 3 --cumulative --retention 4 --from 2026-03-03 --to 2026-03-06";
    for (name, layout) in [("files", ""), ("folders", "PARTITIONED BY (ds)")] {
        let select = "SELECT CAST(ds AS VARCHAR) AS ds, k, id_hll FROM 't' WHERE ds IS NOT NULL";
        dir.csv(
            &[],
            &format!("COPY ({select}) TO '{name}/' STORED AS parquet {layout}"),
        );
        assert_eq!(
            dir.count(&format!("{name} {flags}")),
            dir.count(&format!("t {flags}"))
        );
    }
}

#[test]
fn only_the_partitions_within_reach_are_opened() {
    let dir = table();
    dir.write("t/ds=2026-03-01/data.parquet", "damaged");
    assert_eq!(
        dir.count("t --rolling 8 --from 2026-03-09"),
        "ds,id_8d,complete_8d 2026-03-09,4,false"
    );
    dir.refuses("count t --rolling 9 --from 2026-03-09", &["ds=2026-03-01"]);
}

#[test]
fn a_series_that_cannot_be_answered_is_refused() {
    let dir = table();
    dir.ok("rollup t w --count id --date ds --grain week");
    for (args, cause) in [
        (
            "t --retention 1 --per week --from 2026-03-04",
            "use --from 2026-03-02",
        ),
        ("t --rolling 0", "from 1 to 36525, not 0"),
        ("t --retention 4000000000", "from 1 to 36525"),
        ("t --rolling 7,7", "two columns named id_7d"),
        ("t --rolling 7 --per week", "one for each week"),
        ("w --rolling 7", "one for each week"),
        (
            "t --retention 1 --per week --to 2026-03-04",
            "use --to 2026-03-08",
        ),
        (
            "t --cumulative --to 9999-12-31",
            "narrow it with --from and --to",
        ),
        ("t --by k --format chart", "a chart needs a series"),
    ] {
        dir.refuses(&format!("count {args}"), &[cause]);
    }
}

#[test]
fn a_chart_keeps_each_day_in_its_place_and_each_group_apart() {
    let chart = table()
        .ok("count t --per day --by k --bounds --format chart")
        .out;
    let lines: Vec<_> = chart.lines().collect();
    assert_eq!(
        [lines[0], lines[1], lines[8], lines[9]],
        [
            "id, k = x",
            "2 ┤    ████        ████",
            "  │████████        ████            ████",
            "0 └────────········────············────",
        ]
    );
    assert_eq!(
        Vec::from_iter(chart.lines().filter(|line| line.starts_with("id"))),
        ["id, k = x", "id, k = y"]
    );
}

proptest! {
    #![proptest_config(seeded(12))]

    /// The sets are small, so every count and interval is exact.
    #[test]
    fn every_series_equals_the_sets_themselves(
        rows in vec((1..=24i32, prop::sample::select(&["x", "y", ""][..]), 0..12u8), 5..70),
        (from, days) in (1..16i32, 0..12i32),
        (window, later) in (1..9i32, 1..6i32),
    ) {
        let (dir, ctx, to) = (Folder::new(), SessionContext::new(), from + days);
        let text: Vec<_> = rows.iter().map(|(day, key, id)| format!("{day},{key},{id}")).collect();
        dir.write("in/a.csv", events(&text.join(" ")));
        block_on(Rollup::new(dir.name("in"), dir.name("t")).count(["id"]).by(["k"]).date("ds").run(&ctx)).unwrap();
        let date = |day: i32| format!("2026-03-{day:02}");
        let count = Count::new(dir.name("t")).by(["k"]).rollup().filter("k IS DISTINCT FROM 'y'").from(date(from)).to(date(to));
        let count = count.cumulative().retention([later as u32]).rolling([window as u32]);

        let has = |day: i32| rows.iter().any(|row| row.0 == day);
        let ids = |key: Option<&str>, days: RangeInclusive<i32>| -> BTreeSet<u8> {
            let own = rows.iter().filter(|row| row.1 != "y" && key.is_none_or(|key| key == row.1));
            own.filter(|row| days.contains(&row.0)).map(|row| row.2).collect()
        };
        let mut expected = Vec::new();
        for day in from..=to {
            for key in [Some("x"), Some(""), None] {
                if ids(key, from - window + 1..=to + later).is_empty() {
                    continue;
                }
                let own = ids(key, day..=day);
                let thrice = |count: usize| format!("{count},{count},{count}");
                let returning = own.intersection(&ids(key, from..=day - 1)).count();
                let retained = own.intersection(&ids(key, day + later..=day + later)).count();
                expected.push(format!(
                    "{},{},{},{},{},{},{},{},{},{}",
                    date(day), key.unwrap_or(""), u8::from(key.is_none()), own.len(), ids(key, from..=day).len(),
                    thrice(own.len() - returning), thrice(returning),
                    if has(day + later) { thrice(retained) } else { ",,".to_owned() },
                    ids(key, day - window + 1..=day).len(), (day - window + 1..=day).all(has),
                ));
            }
        }
        prop_assert_eq!(block_on(counted(count, &ctx)).0, expected.join(" "));
    }
}
