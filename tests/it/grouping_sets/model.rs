//! Random queries with grouping sets, each with its answer from a naive evaluator.
//!
//! The evaluator uses nothing of DataFusion or the plugin. The cluster's tests use this file too.

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

pub type Cell = Option<i64>;
/// A row of the table `t`, whose columns are [`COLUMNS`].
pub type Event = [Cell; 4];
pub const COLUMNS: [&str; 4] = ["a", "b", "c", "x"];

const KEYS: usize = 3;
const X: usize = 3;

type Rows = Vec<Vec<Cell>>;

pub struct Case {
    pub sql: String,
    expected: Rows,
    is_ordered: bool,
}

impl Case {
    pub fn new(seed: u64, events: &[Event]) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let (from, events) = input(random, events);
        let (group_by, sets) = grouping(random);
        let (call, measure) = *MEASURES.choose(random).unwrap();
        let sql = format!(
            "SELECT a, b, c, grouping(a, b, c) AS g, count(*) AS n, CAST({call} AS BIGINT) AS m \
             FROM {from} GROUP BY {group_by}"
        );
        above(random, &sql, aggregate(&events, &sets, measure))
    }

    /// Panics unless these are the right rows, given as text with `NULL` for NULL.
    pub fn check(&self, found: &[Vec<String>], context: &str) {
        let cell = |text: &String| (text != "NULL").then(|| text.parse::<i64>().unwrap());
        let mut found: Rows = (found.iter().map(|row| row.iter().map(cell).collect())).collect();
        let mut expected = self.expected.clone();
        if !self.is_ordered {
            found.sort();
            expected.sort();
        }
        let difference = found.iter().zip(&expected).find(|(a, b)| a != b);
        assert!(
            found == expected,
            "{context}\n{}\nfound {} rows and expected {}; the first that differ: {difference:?}",
            self.sql,
            found.len(),
            expected.len()
        );
    }
}

/// Rows sorted by `a` and `b`, NULLs first. `c` has `distinct_c` values, and so sets the number of groups.
pub fn events(seed: u64, rows: usize, distinct_c: i64) -> Vec<Event> {
    let random = &mut StdRng::seed_from_u64(seed);
    let mut cell = |below: i64| {
        random
            .random_bool(0.9)
            .then(|| random.random_range(0..below))
    };
    let events = (0..rows).map(|_| [cell(4), cell(5), cell(distinct_c), cell(60)]);
    let mut events: Vec<_> = events.collect();
    events.sort_by_key(|event| (event[0], event[1]));
    events
}

/// What the aggregate reads. Most of these tell the planner something about the keys.
fn input(random: &mut StdRng, events: &[Event]) -> (&'static str, Vec<Event>) {
    let keep = |wanted: fn(&Event) -> bool| events.iter().copied().filter(wanted).collect();
    let change = |new: fn(&Event) -> Event| events.iter().map(new).collect();
    let greatest_by = |keys: usize| {
        let mut groups = BTreeMap::<&[Cell], Event>::new();
        for event in events {
            let group = groups.entry(&event[..keys]).or_insert(*event);
            *group = [0, 1, 2, 3].map(|at| group[at].max(event[at]));
        }
        groups.into_values().collect()
    };
    match random.random_range(0..16) {
        0 => ("t", keep(|_| true)),
        1 => ("t WHERE a = 1", keep(|e| e[0] == Some(1))),
        2 => (
            "t WHERE b = 2 AND a = 0",
            keep(|e| e[..2] == [Some(0), Some(2)]),
        ),
        3 => ("t WHERE a = b", keep(|e| e[0].is_some() && e[0] == e[1])),
        4 => ("t WHERE a IS NULL", keep(|e| e[0].is_none())),
        5 => ("t WHERE x < 0", Vec::new()),
        6 => ("t WHERE 1 = 0", Vec::new()),
        7 => (
            "(SELECT * FROM t ORDER BY a, b LIMIT 1000000)",
            keep(|_| true),
        ),
        8 => (
            "(SELECT * FROM t ORDER BY c DESC LIMIT 1000000)",
            keep(|_| true),
        ),
        9 => (
            "(SELECT 7 AS a, b, c, x FROM t)",
            change(|e| [Some(7), e[1], e[2], e[3]]),
        ),
        10 => (
            "(SELECT a, a AS b, c, x FROM t)",
            change(|e| [e[0], e[0], e[2], e[3]]),
        ),
        11 => (
            "(SELECT a, b, c, max(x) AS x FROM t GROUP BY a, b, c)",
            greatest_by(3),
        ),
        12 => (
            "(SELECT a, max(b) AS b, max(c) AS c, max(x) AS x FROM t GROUP BY a)",
            greatest_by(1),
        ),
        13 => (
            "(SELECT a, k AS b, c, x FROM t JOIN (SELECT DISTINCT a AS k FROM t) ON a = k)",
            (events.iter().filter(|e| e[0].is_some()))
                .map(|e| [e[0], e[0], e[2], e[3]])
                .collect(),
        ),
        14 => (
            "(SELECT *, count(*) OVER (PARTITION BY a) AS peers FROM t) WHERE peers > 0",
            keep(|_| true),
        ),
        _ => ("t WHERE c = 3", keep(|e| e[2] == Some(3))),
    }
}

/// A `GROUP BY` in which every key occurs, and its sets as lists of keys.
fn grouping(random: &mut StdRng) -> (String, Vec<Vec<usize>>) {
    let prefixes =
        |keys: [usize; KEYS], least| (least..=KEYS).map(|n| keys[..n].to_vec()).collect();
    let subset = |bits: usize| {
        (0..KEYS)
            .filter(|key| bits >> key & 1 == 1)
            .collect::<Vec<_>>()
    };
    match random.random_range(0..7) {
        0 => ("ROLLUP (a, b, c)".into(), prefixes([0, 1, 2], 0)),
        1 => ("ROLLUP (c, b, a)".into(), prefixes([2, 1, 0], 0)),
        2 => ("a, ROLLUP (b, c)".into(), prefixes([0, 1, 2], 1)),
        3 => ("CUBE (a, b, c)".into(), (0..8).map(subset).collect()),
        _ => {
            let count = random.random_range(1..5);
            let mut sets: Vec<_> = (0..count)
                .map(|_| subset(random.random_range(0..8)))
                .collect();
            sets.extend(
                sets.choose(random)
                    .filter(|_| random.random_bool(0.4))
                    .cloned(),
            );
            let unused = (0..KEYS).filter(|key| !sets.concat().contains(key));
            sets.extend(Some(unused.collect::<Vec<_>>()).filter(|set| !set.is_empty()));
            let written = sets.iter().map(|set| {
                let names: Vec<_> = set.iter().map(|&key| COLUMNS[key]).collect();
                format!("({})", names.join(", "))
            });
            let written = written.collect::<Vec<_>>().join(", ");
            (format!("GROUPING SETS ({written})"), sets)
        }
    }
}

type Measure = fn(&[Event]) -> Cell;

fn distinct(events: &[Event]) -> Cell {
    let values: BTreeSet<_> = events.iter().filter_map(|event| event[X]).collect();
    Some(values.len() as i64)
}

/// Sketches of these 60 values count exactly.
const MEASURES: [(&str, Measure); 5] = [
    ("approx_distinct(x)", distinct),
    ("coalesce(cardinality(approx_set(x)), 0)", distinct),
    ("count(DISTINCT x)", distinct),
    ("sum(x)", |events| {
        events.iter().filter_map(|e| e[X]).reduce(|a, b| a + b)
    }),
    // This call has the planner sort the aggregate's input by a key.
    (
        "first_value(x ORDER BY a NULLS FIRST, x NULLS FIRST)",
        |events| events.iter().map(|e| (e[0], e[X])).min()?.1,
    ),
];

/// The columns `a`, `b`, `c`, `g`, `n` and `m`.
fn aggregate(events: &[Event], sets: &[Vec<usize>], measure: Measure) -> Rows {
    let mut rows = Vec::new();
    for set in sets {
        let mut groups = BTreeMap::<[Cell; KEYS], Vec<Event>>::new();
        if set.is_empty() {
            groups.insert([None; KEYS], Vec::new());
        }
        for event in events {
            let keys = [0, 1, 2].map(|key| event[key].filter(|_| set.contains(&key)));
            groups.entry(keys).or_default().push(*event);
        }
        let left_out = (0..KEYS).fold(0, |bits, key| 2 * bits + i64::from(!set.contains(&key)));
        for (keys, group) in groups {
            let values = [Some(left_out), Some(group.len() as i64), measure(&group)];
            rows.push([keys, values].concat());
        }
    }
    rows
}

/// Puts something that relies on the planner's knowledge above the aggregate `sql`.
fn above(random: &mut StdRng, sql: &str, mut rows: Rows) -> Case {
    let key = random.random_range(0..KEYS);
    let name = COLUMNS[key];
    let mut peers = BTreeMap::<Cell, i64>::new();
    for row in &rows {
        *peers.entry(row[key]).or_default() += 1;
    }
    let mut append = |value: &dyn Fn(Cell) -> i64| {
        rows.iter_mut()
            .for_each(|row| row.push(Some(value(row[key]))));
    };
    let choice = random.random_range(0..12);
    let sql = match choice {
        0 | 1 => {
            let limit = [7, 1_000_000][choice];
            rows.sort_by_key(|row| (row[key], row.clone()));
            rows.truncate(limit);
            let order = [name, "a", "b", "c", "g", "n", "m"].join(" NULLS FIRST, ");
            format!("{sql} ORDER BY {order} NULLS FIRST LIMIT {limit}")
        }
        2 => {
            rows = rows.iter().map(|row| vec![row[key]]).collect();
            rows.sort();
            format!("SELECT {name} FROM ({sql}) ORDER BY {name} NULLS FIRST")
        }
        3 => {
            append(&|value| peers[&value]);
            format!("SELECT *, count(*) OVER (PARTITION BY {name}) FROM ({sql})")
        }
        4 => {
            append(&|value| 1 + peers.range(..value).map(|(_, n)| n).sum::<i64>());
            format!("SELECT *, rank() OVER (ORDER BY {name} NULLS FIRST) FROM ({sql})")
        }
        5 => {
            rows = peers.iter().map(|(&k, &n)| vec![k, Some(n)]).collect();
            format!("SELECT {name}, count(*) FROM ({sql}) GROUP BY {name}")
        }
        6 => {
            let keys: BTreeSet<_> = rows.iter().map(|row| row[..KEYS].to_vec()).collect();
            rows = keys.into_iter().collect();
            format!("SELECT DISTINCT a, b, c FROM ({sql})")
        }
        7 => {
            append(&|value| peers[&value]);
            format!(
                "WITH q AS ({sql}) SELECT q.*, peers FROM q \
                 JOIN (SELECT {name} AS k, count(*) AS peers FROM q GROUP BY 1) \
                 ON {name} IS NOT DISTINCT FROM k"
            )
        }
        8 => {
            rows.retain(|row| row[key].is_none());
            format!("{sql} HAVING {name} IS NULL")
        }
        9 => {
            rows.retain(|row| row[key] == Some(1));
            format!("SELECT * FROM ({sql}) WHERE {name} = 1")
        }
        10 => {
            rows.clear();
            format!("{sql} HAVING (SELECT count(*) FROM t) < 0")
        }
        _ => sql.to_owned(),
    };
    Case {
        sql,
        expected: rows,
        is_ordered: choice <= 2,
    }
}
