//! `hll count` over sums, counts, minimums and maximums.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::{assert_has, sales};
use crate::cli::Folder;

const QUERY: &str = "SELECT ds, k, sum(v) AS total, approx_set(id) AS ids_hll, count(v) AS n, min(v) AS least, max(v) AS most, sum(v / 4.0) AS quarters FROM source GROUP BY ALL";

#[test]
fn measures_come_under_their_aliases_in_the_order_of_the_query() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,1,4 1,y,1, 2,x,2,-8"))
        .defines("in t", QUERY);
    assert_eq!(
        dir.count("t --by k --cube"),
        "k,grouping_id,total,ids_hll,n,least,most,quarters x,0,-4,2,2,-8,4,-1.0 y,0,,1,0,,, ,1,-4,2,2,-8,4,-1.0"
    );
    assert_eq!(
        dir.count("t --measure ROW_COUNT,total --per month"),
        "ds,row_count,total 2026-03-01,3,-4"
    );
    assert_eq!(
        dir.count("t --measure n,ids_hll --bounds --where k='z'"),
        "n,ids_hll,ids_hll_lower,ids_hll_upper 0,0,0,0"
    );
    assert_has(
        &dir.ok("count t --per day --measure quarters --format chart")
            .out,
        &["quarters", "█"],
    );
    dir.refuses(
        "count t --measure k",
        &["no measure k", "row_count, total, ids_hll"],
    );
    dir.refuses("count t --sketch total", &["not sketches"]);
}

#[test]
fn series_agree_with_sums_over_the_events() {
    let (mut random, dir) = (StdRng::seed_from_u64(1), Folder::new());
    let mut event = || {
        (
            random.random_range(1..=20),
            random.random_range(0..2),
            random
                .random_bool(0.8)
                .then(|| random.random_range(-50..50_i64)),
        )
    };
    let events = Vec::from_iter((0..30).map(|_| event()));
    let cell = |value: Option<i64>| value.map_or(String::new(), |value| value.to_string());
    let lines = events
        .iter()
        .map(|&(day, key, value)| format!("{day},{key},1,{} ", cell(value)));
    dir.write("in/a.csv", sales(&String::from_iter(lines)))
        .defines("in t", QUERY);

    let rows = dir.count("t --measure total,n,least,most,quarters --by k --rollup --cumulative --rolling 3 --from 2026-03-04 --to 2026-03-20");
    let rows = Vec::from_iter(rows.split(' ').skip(1));
    assert_eq!(rows.len(), 17 * 3);
    for row in rows {
        let cells = Vec::from_iter(row.split(','));
        let (day, key) = (
            cells[0][8..].parse::<i32>().unwrap(),
            cells[1].parse::<i32>().ok(),
        );
        let over = |from: i32| {
            let chosen = events.iter().filter(|event| {
                (from..=day).contains(&event.0) && key.is_none_or(|key| key == event.1)
            });
            let values = Vec::from_iter(chosen.filter_map(|event| event.2));
            let total = values.iter().copied().reduce(|a, b| a + b);
            let quarters = total.map_or(String::new(), |total| format!("{:?}", total as f64 / 4.0));
            [
                cell(total),
                values.len().to_string(),
                cell(values.iter().copied().min()),
                cell(values.iter().copied().max()),
                quarters,
            ]
        };
        let own_and_total = over(day).into_iter().zip(over(4)).flat_map(<[_; 2]>::from);
        assert_eq!(
            cells[3..18],
            Vec::from_iter(own_and_total.chain(over(day - 2))),
            "{row}"
        );
    }
}

#[test]
fn a_large_float_leaves_no_trace_once_it_is_out_of_a_window() {
    let dir = Folder::new();
    dir.write(
        "in/a.csv",
        sales("1,x,1,4000000000000000000 2,x,1,1 3,x,1,1"),
    )
    .defines("in t", QUERY);
    assert_eq!(
        dir.count("t --measure quarters --rolling 2 --from 2026-03-02")
            .split(' ')
            .nth(2),
        Some("2026-03-03,0.5,true")
    );
}
