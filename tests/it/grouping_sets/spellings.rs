//! The spellings of other engines that `hll sql` takes.

use crate::cli::Folder;

const TABLE: &str =
    "CREATE TABLE t (a INT, b INT, c INT) AS VALUES (1, 1, 1), (1, 2, 1), (2, 2, 2)";

/// Each `GROUP BY`, and the sets that it stands for.
const SPELLINGS: [(&str, &str); 13] = [
    ("a, b, c WITH ROLLUP", "abc ab a -"),
    ("1, 2, 3 WITH ROLLUP", "abc ab a -"),
    ("a, (b, c) WITH CUBE", "abc a bc -"),
    ("a, b, c WITH TOTALS", "abc -"),
    ("a, b, c GROUPING SETS ((a, b), c, (), c)", "ab c - c"),
    ("a, b, c GROUPING SETS (ROLLUP (a, b), c)", "ab a - c"),
    ("(), a, b, c", "abc"),
    ("ROLLUP ((a, b), c)", "abc ab -"),
    ("ROLLUP (a, b, a, c)", "abc ab ab a -"),
    ("a, CUBE ((b, c), b)", "abc abc ab a"),
    ("GROUPING SETS (ROLLUP (a, b), CUBE (c))", "ab a - c -"),
    ("GROUPING SETS (rollup((a, b)), (c))", "ab - c"),
    ("GROUPING SETS ((c, ROLLUP (a, b)))", "abc ac c"),
];

/// The same rows, from one plain aggregate for each set.
fn as_union(sets: &str) -> String {
    let selects = sets.split(' ').map(|set| {
        let kept = ["a", "b", "c"].map(|key| set.contains(key).then_some(key));
        let columns = kept.map(|key| key.unwrap_or("CAST(NULL AS INT)"));
        let [a, b, c] = columns;
        let keys = kept.into_iter().flatten().collect::<Vec<_>>().join(", ");
        let group_by = if keys.is_empty() { "" } else { "GROUP BY" };
        format!("SELECT {a} AS a, {b} AS b, {c} AS c, count(*) AS n FROM t {group_by} {keys}")
    });
    selects.collect::<Vec<_>>().join(" UNION ALL ")
}

#[test]
fn each_spelling_gives_the_rows_of_its_sets() {
    let script = |query: &dyn Fn(&(&str, &str)) -> String| {
        let queries = SPELLINGS.iter().map(query);
        let sorted = queries.map(|query| format!("SELECT * FROM ({query}) ORDER BY 1, 2, 3, 4"));
        Folder::new().csv(&["-c", TABLE], &sorted.collect::<Vec<_>>().join(";"))
    };
    let found =
        script(&|(spelt, _)| format!("SELECT a, b, c, count(*) AS n FROM t GROUP BY {spelt}"));
    let expected = script(&|(_, sets)| as_union(sets));
    let results = |text: &str| Vec::from_iter(text.split("a,b,c,n\n").skip(1).map(str::to_owned));
    assert_eq!(results(&found).len(), SPELLINGS.len());
    for ((found, expected), (spelt, _)) in results(&found)
        .iter()
        .zip(results(&expected))
        .zip(SPELLINGS)
    {
        assert_eq!(*found, expected, "{spelt}");
    }
}

#[test]
fn the_spellings_work_wherever_a_query_can_stand() {
    let script = "
        SELECT count(*) AS n FROM t WHERE a > 5 GROUP BY ();
        SELECT 7 AS seven FROM t GROUP BY ();
        CREATE VIEW v AS SELECT a % 2 AS odd, count(*) AS n FROM t GROUP BY odd WITH ROLLUP;
        SELECT max(n) AS total FROM v;
        COPY (SELECT a, grouping(a) AS g FROM t GROUP BY a WITH CUBE) TO 'out.parquet';
        SELECT sum(g) AS totals FROM 'out.parquet'";
    let found = Folder::new().csv(&["-c", TABLE], script);
    assert_eq!(found, "n\n0\nseven\n7\ntotal\n3\ntotals\n1\n");
}

#[test]
fn a_modifier_that_cannot_be_followed_is_refused() {
    for (group_by, words) in [
        ("ALL WITH ROLLUP", "list the keys"),
        ("a WITH ROLLUP WITH CUBE", "cannot take both"),
        ("CUBE (a) WITH ROLLUP", "cannot take both"),
        ("a, 9 WITH ROLLUP", "9 is not the position of a column"),
    ] {
        let sql = format!("SELECT a, count(*) FROM t GROUP BY {group_by}");
        Folder::new().fails(&["-c", TABLE], &sql, &[words]);
    }
}
