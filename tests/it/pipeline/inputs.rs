//! Files as people save them, through `hll rollup`.

use super::{DATA, ROLLUP, assert_has, events, finish, flat};
use crate::cli::Folder;
use crate::support::{hex, sketch_of};

#[test]
fn awkward_inputs_have_the_right_number_of_users() {
    for (inputs, users) in [
        (&["late-ids.csv"][..], 3),
        (&["column-order"], 5),
        (&["leading-zeros.csv"], 3),
        (&["hex-ids.csv"], 4),
        (&["big-ids.jsonl"], 3),
        (&["float-ids/day1.csv", "float-ids/day2.csv"], 3),
        (&["mixed-ids.jsonl"], 3),
        (&["spreadsheet.csv"], 2),
    ] {
        let dir = Folder::new();
        for input in inputs {
            dir.ok(&format!("rollup {DATA}/inputs/{input} t --count user_id"));
        }
        assert_eq!(dir.count("t"), format!("user_id {users}"), "{inputs:?}");
    }
}

#[test]
fn an_id_in_text_loses_its_padding_and_a_zero_fraction_and_nothing_else() {
    let dir = Folder::new();
    dir.write(
        "in/a.csv",
        "id,k\n 7 ,x\n7.0,x\n7.00,x\n007.0,x\n7.000,x\n7.5,x\na.0,x\nNA,x\nNULL,x\n,x\n",
    )
    .write(
        "in/b.jsonl",
        "{\"id\":7}\n{\"id\":\"7\"}\n{\"id\":7.0}\n{\"id\":null}\n",
    );
    assert_has(
        &dir.ok("rollup in t --count id").err,
        &["counts NULL as an id"],
    );
    let expected = sketch_of(12, ["7", "007", "7.000", "7.5", "a.0", "NA", "NULL"]);
    assert_eq!(
        dir.csv(&[], "SELECT * FROM 't'"),
        format!("row_count,id_hll\n14,{}\n", hex(&expected.to_bytes()))
    );
}

#[test]
fn formats_encodings_and_layouts_mix_in_one_folder() {
    let dir = Folder::new();
    let utf16 = "\u{feff}ID\tK\tDS\r\n2\té\t2026-03-01\r\n".encode_utf16();
    dir.write("in/plain.csv", events("1,é,1"))
        .write(
            "in/excel.txt",
            Vec::from_iter(utf16.flat_map(u16::to_le_bytes)),
        )
        .write(
            "in/deep/er/old",
            b"Users\n ds ; k ; id \n\n1 Mar 2026; \xe9 ;3\nds;k;id\n;;\n",
        )
        .write("in/empty.csv", events(""))
        .write("in/_SUCCESS", "done")
        .write("in/.plain.csv.crc", "crc");
    let copy = |id, file, how| {
        format!(
            "COPY (SELECT '{id}' AS \"Id\", 'é' AS k, DATE '2026-03-01' AS ds) TO '{file}' STORED AS {how};"
        )
    };
    let copies = [
        copy(4, "in/a.csv.gz", "csv OPTIONS (compression gzip)"),
        copy(5, "in/b.jsonl.zst", "json OPTIONS (compression zstd)"),
        copy(6, "c.parquet", "parquet"),
    ];
    dir.csv(&[], &copies.concat());
    std::fs::rename(dir.path("c.parquet"), dir.path("in/000000_0")).unwrap();
    assert_has(&dir.ok(ROLLUP).err, &["old is not UTF-8", "read 7 files"]);
    assert_eq!(dir.rows(), "1,é,6,6");
    assert_has(&dir.ok(ROLLUP).err, &["read 0 files"]);
}

#[test]
fn a_damaged_file_stops_the_run_before_anything_is_written() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1")).ok(ROLLUP);
    dir.write("in/b.csv", events("1,x,2 2,x,2"));
    for (name, contents, cause) in [
        (
            "in/c.csv",
            "ds,k,id\n2026-03-01,x,3\n2026-03-01,x\n",
            "line 3",
        ),
        ("in/c.csv", "ds,k,user\n2026-03-01,x,3\n", "no column id"),
        ("in/c.csv", "ds~k~id\n2026-03-01~x~3\n", "--delimiter"),
        ("in/c.parquet", "PAR1 cut short", "footer"),
        ("in/c.jsonl", "{\"id\":3}\n{\"id\":", "line 2"),
    ] {
        dir.write(name, contents).refuses(ROLLUP, &[name, cause]);
        dir.remove(name);
    }
}

#[test]
fn a_json_key_that_never_appears_is_a_mistake_at_first_and_a_warning_later() {
    let dir = Folder::new();
    dir.write("in/a.jsonl", "{\"ds\":\"2026-03-01\",\"id\":1}\n");
    dir.refuses(ROLLUP, &["no line has the key k", "a.jsonl"]);
    dir.write(
        "in/b.jsonl",
        "{\"ds\":\"2026-03-01\"}\n{\"id\":2,\"K\":\"x\"}\n",
    );
    assert_has(
        &dir.ok(ROLLUP).err,
        &["warning: no line has the key k in in/a.jsonl"],
    );
    assert_eq!(dir.rows(), "1,,2,1 ,x,1,1");
}

#[test]
fn odd_names_and_values_stay_data() {
    let dir = Folder::new();
    let (key, id, table) = ("a\"b.c'); --", "../x=y/\\", "it's \\' [a]=\"t\"");
    dir.write(
        "in.csv",
        "ds,\"a\"\"b.c'); --\",../x=y/\\\n2026-03-01,../../k=v,1\n2026-03-01,o'k,2\n",
    );
    finish(
        dir.hll(&[
            "rollup", "in.csv", table, "--count", id, "--by", key, "--date", "ds",
        ]),
        0,
    );
    let inside = [
        "_index",
        "_lock",
        "_table.json",
        "ds=2026-03-01/data.parquet",
    ];
    let mut expected = vec!["in.csv".to_owned()];
    expected.extend(inside.map(|name| format!("{table}/{name}")));
    assert_eq!(Vec::from_iter(dir.files("").into_keys()), expected);

    let count = [
        "count", table, "--by", key, "--rollup", "--per", "week", "--format", "csv",
    ];
    let out = finish(dir.hll(&count), 0).out;
    assert_eq!(
        flat(&out),
        "ds,\"a\"\"b.c'); --\",grouping_id,../x=y/\\ 2026-02-23,../../k=v,0,1 2026-02-23,o'k,0,1 2026-02-23,,1,2"
    );
    let sql = finish(dir.hll(&[&count[..], &["--explain"]].concat()), 0).out;
    assert_eq!(dir.csv(&[], &sql), out);
}

#[test]
fn sketches_that_outweigh_their_events_are_warned_of() {
    let dir = Folder::new();
    dir.write("in/a.csv", events(&"1,x,1 ".repeat(20)));
    assert!(!dir.ok(ROLLUP).err.contains("warning"));
    dir.write("b.csv", "id\n1\n");
    assert_has(
        &dir.ok("rollup b.csv u --count id").err,
        &["the sketches take 8 bytes, and the raw files only 5"],
    );
}
