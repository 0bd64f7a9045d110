//! The pages of the manual that have commands, run as they stand.

use std::fs;

use super::finish;
use crate::cli::Folder;

/// Runs each line of each `sh` block, and each `sql` block that is not the contents of `shown_file`. A block
/// of text is the output of the command before it. Returns how many of those there were.
fn run_page(dir: &Folder, page: &str, shown_file: &str) -> usize {
    let (mut printed, mut checked) = (String::new(), 0);
    for block in page.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sql", query) if query == shown_file => {}
            ("sql", query) => printed = finish(dir.hll(&["sql", "-c", query]), 0).out,
            ("sh", lines) => lines.lines().for_each(|line| printed = run_line(dir, line)),
            (_, shown) => {
                assert_eq!(printed, shown);
                checked += 1;
            }
        }
    }
    checked
}

fn run_line(dir: &Folder, line: &str) -> String {
    let words = line
        .split('"')
        .enumerate()
        .flat_map(|(at, part)| match at % 2 {
            1 => vec![part],
            _ => part.split_whitespace().collect(),
        });
    match &Vec::from_iter(words)[..] {
        ["hll", args @ ..] => return finish(dir.hll(args), 0).out,
        ["rm", files @ ..] => files.iter().for_each(|file| dir.remove(file)),
        ["mv", file, folder] => {
            let from = dir.path(file);
            fs::rename(&from, dir.path(folder).join(from.file_name().unwrap())).unwrap();
        }
        _ => panic!("unknown command: {line}"),
    }
    String::new()
}

#[test]
fn the_walkthrough_prints_what_the_page_shows() {
    let (dir, examples) = (
        Folder::new(),
        concat!(env!("CARGO_MANIFEST_DIR"), "/examples/events"),
    );
    for name in [
        "make_events.sql",
        "regions.csv",
        "daily.sql",
        "daily_with_latency.sql",
    ] {
        dir.write(name, fs::read(format!("{examples}/{name}")).unwrap());
    }
    let query = fs::read_to_string(dir.path("daily.sql")).unwrap();
    assert_eq!(
        run_page(&dir, include_str!("../../../docs/walkthrough.md"), &query),
        5
    );
}

#[test]
fn the_recipes_print_what_the_page_shows() {
    let dir = Folder::new();
    dir.write(
        "data/flights.parquet",
        include_bytes!("../../../data/flights.parquet"),
    );
    assert_eq!(
        run_page(&dir, include_str!("../../../docs/recipes.md"), ""),
        7
    );

    let trinos = [
        "641", "1054", "1335", "1558", "1713", "1888", "2035", "2058", "2068",
    ];
    let rows = dir.count("planes --rolling 7 --to 2013-01-09");
    assert_eq!(
        Vec::from_iter(
            rows.split(' ')
                .skip(1)
                .map(|row| row.split(',').nth(1).unwrap())
        ),
        trinos
    );
}
