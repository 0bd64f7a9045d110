//! The index, which spares a run the footers and must never overrule them.

use datafusion_hll::rollup::{Count, Rollup};

use super::safety::TABLE;
use super::store::Store;
use super::{counted, events};

#[tokio::test]
async fn a_run_opens_only_the_partitions_that_it_changes_or_that_the_index_does_not_describe() {
    let store = Store::new();
    let run = Rollup::new("memory://store/in", TABLE)
        .count(["id"])
        .date("ds");
    let opened = async || {
        store.reads.lock().unwrap().clear();
        run.run(&store.session()).await.unwrap();
        let reads = store.reads.lock().unwrap().clone();
        let mut days = Vec::from_iter(
            reads
                .iter()
                .filter_map(|key| key.strip_prefix("t/ds=2026-03-0")?.get(..1)),
        );
        days.sort();
        days.dedup();
        let events = counted(Count::new(TABLE).measures(["row_count"]), &store.session())
            .await
            .0;
        format!("{}: {events}", days.join(" "))
    };
    store.write("in/a.csv", events("1,x,1 2,x,2 3,x,3")).await;
    assert_eq!(opened().await, ": 3");
    assert_eq!(opened().await, ": 3");
    let old = store.files("t").await;
    store.write("in/b.csv", events("3,x,4 4,x,5")).await;
    assert_eq!(opened().await, "3: 5");
    assert_eq!(opened().await, ": 5");

    // An old index, as a killed run leaves it, and then an old partition, as from a backup.
    store.write("t/_index", old["t/_index"].clone()).await;
    assert_eq!(opened().await, "3 4: 5");
    let partition = "t/ds=2026-03-03/data.parquet";
    store.write(partition, old[partition].clone()).await;
    assert_eq!(opened().await, "3: 5");

    let mut damaged = store.files("t").await["t/_index"].to_vec();
    damaged[100] ^= 1;
    store.write("t/_index", damaged).await;
    assert_eq!(opened().await, "1 2 3 4: 5");
    assert_eq!(opened().await, ": 5");
}
