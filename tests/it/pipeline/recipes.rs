//! docs/recipes.md, run as it stands: each block of text is the output of the block before it.

use super::finish;
use crate::cli::Folder;

#[test]
fn the_recipes_print_what_the_page_shows() {
    let dir = Folder::new();
    dir.write(
        "data/flights.parquet",
        include_bytes!("../../../data/flights.parquet"),
    );
    let (mut printed, mut checked) = (String::new(), 0);
    for block in include_str!("../../../docs/recipes.md")
        .split("```")
        .skip(1)
        .step_by(2)
    {
        let args: Vec<&str> = match block.split_once('\n').unwrap() {
            ("sql", query) => vec!["sql", "-c", query],
            ("sh", line) => {
                let quoted = line.strip_prefix("hll ").unwrap().split('"').enumerate();
                quoted
                    .flat_map(|(at, part)| {
                        if at % 2 == 1 {
                            vec![part]
                        } else {
                            part.split_whitespace().collect()
                        }
                    })
                    .collect()
            }
            (_, shown) => {
                assert_eq!(printed, shown);
                checked += 1;
                continue;
            }
        };
        printed = finish(dir.hll(&args), 0).out;
    }
    assert_eq!(checked, 7);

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
