//! Failures as a program meets them.

use std::fs::File;

use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use datafusion_hll::rollup::{Count, Error, Grain, Rollup};

use super::{events, rolled_up};

/// The kind of a failure, whose message must name no flag.
#[track_caller]
fn kind(error: DataFusionError) -> &'static str {
    let DataFusionError::External(cause) = &error else {
        panic!("{error:?} has no kind");
    };
    assert!(!cause.to_string().contains("--"), "{cause}");
    match cause.downcast_ref().unwrap() {
        Error::Busy { .. } => "busy",
        Error::SourceChanged { .. } => "changed",
        Error::SourceMissing { .. } => "missing",
        Error::BadData { .. } => "bad data",
        Error::Definition { .. } => "definition",
        Error::Damaged { .. } => "damaged",
        Error::Io { .. } => "io",
        Error::InvalidRequest { .. } => "request",
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn each_failure_has_a_kind_and_names_no_flag() {
    let (dir, ctx) = (rolled_up("1,x,1"), SessionContext::new());
    let from = |source: &str| {
        Rollup::new(dir.name(source), dir.name("t"))
            .count(["id"])
            .by(["k"])
            .date("ds")
    };
    let fails = async |rollup: Rollup| kind(rollup.run(&ctx).await.unwrap_err());
    assert_eq!(fails(from("in").grain(Grain::Week)).await, "definition");
    assert_eq!(
        fails(Rollup::new(dir.name("in"), dir.name("u")).query("SELECT nothing FROM source")).await,
        "definition"
    );
    assert_eq!(fails(from("in").rebuild("soon")).await, "request");
    assert_eq!(fails(from("nowhere")).await, "io");
    for bad in [
        "ds,k,id\n01/02/2026,x,1\n",
        "ds,k,id\n1,2,3,4\n",
        "ds\n2026-01-01\n",
    ] {
        dir.write("bad.csv", bad);
        assert_eq!(fails(from("bad.csv")).await, "bad data");
    }
    dir.write("other.csv", events("1,x,2"));
    assert_eq!(fails(from("other.csv").rebuild("..")).await, "missing");

    let lock = File::open(dir.path("t/_lock")).unwrap();
    lock.lock().unwrap();
    assert_eq!(fails(from("in")).await, "busy");
    lock.unlock().unwrap();
    dir.write("in/a.csv", events("1,x,1 1,x,2"));
    assert_eq!(fails(from("in")).await, "changed");

    let count = Count::new(dir.name("t"));
    for wrong in [
        count.clone().rollup(),
        count.clone().per(Grain::Hour),
        count.clone().filter("a b"),
        count.clone().rolling([0]),
    ] {
        assert_eq!(kind(wrong.plan(&ctx).await.unwrap_err()), "request");
    }
    dir.write("t/ds=2026-03-01/data.parquet", "PAR1");
    assert_eq!(fails(from("in")).await, "damaged");
    assert_eq!(kind(count.plan(&ctx).await.unwrap_err()), "damaged");
}
