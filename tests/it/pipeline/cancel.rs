//! A run and the async runtime of its caller.

use std::sync::{Mutex, mpsc};
use std::thread;

use datafusion::prelude::SessionContext;
use datafusion_hll::rollup::Rollup;
use tokio::sync::oneshot;

use super::queries::{SALES, sales};
use crate::cli::Folder;

#[tokio::test]
async fn a_dropped_run_frees_the_table_at_once_and_writes_no_more() {
    let (dir, ctx) = (Folder::new(), SessionContext::new());
    dir.write(
        "in/a.csv",
        sales(&String::from_iter(
            (1..=28).map(|day| format!("{day},x,1,1 ")),
        )),
    );
    let run = Rollup::new(dir.name("in"), dir.name("t")).query(SALES);
    // The run is held after its first partition. If it ran on this runtime's one thread, that would be for good.
    let ((reached, has_reached), (release, released)) = (oneshot::channel(), mpsc::channel::<()>());
    let (alive, has_ended) = mpsc::channel::<()>();
    let (gate, caller) = (
        Mutex::new(Some((reached, released))),
        thread::current().id(),
    );
    let held = run.clone().on_progress(move |progress| {
        let _alive = &alive;
        assert_ne!(thread::current().id(), caller);
        if let Some((reached, released)) = gate
            .lock()
            .unwrap()
            .take_if(|_| progress.partitions_written > 0)
        {
            reached.send(()).unwrap();
            let _ = released.recv();
        }
    });
    tokio::select! {
        outcome = held.run(&ctx) => panic!("the run ended: {outcome:?}"),
        _ = has_reached => {}
    }
    let left = dir.files("t");
    assert!(left.len() < 28 && left.keys().all(|name| !name.contains("staging")));
    let lock = std::fs::File::open(dir.path("t/_lock")).unwrap();
    lock.try_lock().unwrap();
    lock.unlock().unwrap();

    drop((held, release));
    // This returns once the last thread has let go of the observer.
    has_ended.recv().unwrap_err();
    assert!(dir.files("t") == left);
    run.run(&ctx).await.unwrap();
    assert_eq!(dir.count("t"), "ids,n,total 1,28,28");
}

#[test]
fn a_run_needs_no_tokio_runtime() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,1,1"));
    let run = Rollup::new(dir.name("in"), dir.name("t")).query(SALES);
    assert_eq!(
        futures::executor::block_on(run.run(&SessionContext::new()))
            .unwrap()
            .rows,
        1
    );
}
