//! The folders of other table formats, which also hold files that are no longer part of their tables.

use datafusion_hll::rollup::Rollup;

use super::queries::{SALES, sales};
use super::safety::TABLE;
use super::store::Store;
use super::{assert_has, finish};
use crate::cli::Folder;

const MARKERS: [(&str, &str); 4] = [
    ("metadata/v1.metadata.json", "Iceberg"),
    (".hoodie/hoodie.properties", "Hudi"),
    ("_spark_metadata/0", "Spark"),
    ("_delta_log/0.json", "Delta"),
];

#[test]
fn a_table_formats_folder_is_refused_or_warned_of_unless_it_is_meant() {
    for (marker, format) in MARKERS {
        let dir = Folder::new();
        dir.write(&format!("lake/{marker}"), "{}")
            .write("lake/data/k=x/a.csv", sales("1,x,1,1"));
        for source in [
            "lake/data",
            "lake/data/k=x",
            "lake/d*/*/*.csv",
            "l*/data",
            "lake/**/*.csv",
        ] {
            dir.rejects(&format!("{source} q"), SALES, &[format, "--plain-files"]);
        }
        assert_has(
            &dir.ok("rollup lake/data t --count id").err,
            &["warning", format],
        );
        let sql = "SELECT count(*) FROM 'lake/data'";
        assert_has(
            &finish(dir.hll(&["sql", "-c", sql]), 0).err,
            &["warning", format],
        );
        assert_eq!(dir.csv(&["--plain-files"], sql), "count(*)\n1\n");
        dir.defines("lake/data q --plain-files", SALES);
        assert!(!dir.ok("refresh q").err.contains(format));
    }
    let dir = Folder::new();
    dir.write("lake/_delta_log/0.json", "{}")
        .write("lake/a.csv", sales("1,x,1,1"))
        .write("metadata/notes.json", "{}");
    dir.defines("lake q --plain-files", SALES);
    dir.write("in/a.csv", sales("1,x,1,1"))
        .defines("in plain", SALES);
}

#[tokio::test]
async fn so_is_one_in_an_object_store() {
    for (marker, format) in MARKERS {
        let store = Store::new();
        store.write(&format!("lake/{marker}"), "{}").await;
        store.write("lake/data/a.csv", sales("1,x,1,1")).await;
        let above = Rollup::new("memory://store/l*/data/*.csv", TABLE).query(SALES);
        assert_has(
            &above.run(&store.session()).await.unwrap_err().to_string(),
            &[format],
        );
        let run = Rollup::new("memory://store/lake/data/*.csv", TABLE).query(SALES);
        assert_has(
            &run.run(&store.session()).await.unwrap_err().to_string(),
            &[format, "`plain_files`"],
        );
        assert_eq!(
            run.plain_files(true)
                .run(&store.session())
                .await
                .unwrap()
                .rows,
            1
        );
    }
}
