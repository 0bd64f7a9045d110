//! Slow, broken and stalled connections.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::server::tag;
use super::{Bucket, Conduct, ROLLUP, Request};
use crate::pipeline::{assert_has, events};

const IDLE: &str = "HLL_S3_IDLE_TIMEOUT";

/// A file of 201 bytes whose ids add up to 99.
fn ones() -> String {
    format!("id\n{}", "1\n".repeat(99))
}

fn is_download(request: &Request) -> bool {
    request.method == "GET" && request.key == "in/a.csv"
}

fn is_partition_upload(request: &Request) -> bool {
    request.method == "PUT" && request.key.ends_with("data.parquet")
}

/// Treats downloads in one way, and serves the rest.
fn downloading(conduct: impl Fn() -> Conduct + Send + Sync + 'static) -> Bucket {
    let bucket = Bucket::new(move |request, _| match is_download(request) {
        true => conduct(),
        false => Conduct::Serve,
    });
    bucket.write("in/a.csv", ones());
    bucket
}

#[test]
fn a_download_that_makes_progress_outlasts_the_idle_limit() {
    let is_first = AtomicBool::new(true);
    let bucket = Bucket::new(move |request, _| match is_download(request) {
        true if request.headers.contains_key("range") => {
            Conduct::Answer(403, String::new(), "the download was ended".into())
        }
        true if is_first.swap(false, Ordering::Relaxed) => Conduct::Slow(Duration::from_secs(3)),
        _ => Conduct::Serve,
    });
    let bucket = bucket.with(IDLE, "2s");
    assert_eq!(bucket.write("in/a.csv", ones()).sum("in"), 99);
}

#[test]
fn an_upload_that_makes_progress_outlasts_the_idle_limit() {
    let bucket = Bucket::new(|request, _| match is_partition_upload(request) {
        true => Conduct::Slow(Duration::from_secs(3)),
        false => Conduct::Serve,
    });
    let bucket = bucket.with(IDLE, "2s");
    // Random keys do not compress, so the partition has over a megabyte.
    let key = || String::from_iter((0..1000).map(|_| format!("{:x}", rand::random::<u128>())));
    let rows = String::from_iter((0..80).map(|id| format!("1,{},{id} ", key())));
    bucket.write("in/a.csv", events(&rows)).run(ROLLUP, 0);
    assert_eq!(bucket.requests("PUT t/ds=2026-03-01/data.parquet"), 1);
    assert_eq!(bucket.csv("SELECT count(*) AS n FROM 's3://b/t'"), "n 80");
}

#[test]
fn a_download_continues_as_often_as_it_breaks_off() {
    // With this limit, `object_store`'s own retries end after a second or two.
    let bucket = Bucket::new(|request, state| {
        let breaks = state
            .log
            .iter()
            .filter(|line| line.starts_with("GET in/a.csv"));
        match is_download(request) && breaks.count() <= 14 {
            true => Conduct::Break(7),
            false => Conduct::Serve,
        }
    });
    let bucket = bucket.with(IDLE, "250ms");
    assert_eq!(bucket.write("in/a.csv", ones()).sum("in"), 99);
}

#[test]
fn a_download_that_stalls_once_continues() {
    let is_first = AtomicBool::new(true);
    let bucket = downloading(move || match is_first.swap(false, Ordering::Relaxed) {
        true => Conduct::Stall(50),
        false => Conduct::Serve,
    });
    assert_eq!(bucket.with(IDLE, "500ms").sum("in"), 99);
}

#[test]
fn a_download_does_not_continue_in_another_version() {
    let bucket = Bucket::new(|request, state| {
        if is_download(request) && request.headers.contains_key("range") {
            (state.objects).insert("in/a.csv".into(), ones().replace('1', "2").into());
        }
        match is_download(request) {
            true => Conduct::Break(50),
            false => Conduct::Serve,
        }
    });
    let error = bucket.write("in/a.csv", ones()).failure("in");
    assert_has(
        &error,
        &["s3://b/in/a.csv", "changed while it was being read"],
    );
}

#[test]
fn a_server_that_starts_a_download_over_is_an_error() {
    let bucket = Bucket::new(|request, _| match is_download(request) {
        true if request.headers.contains_key("range") => {
            let tag = format!("ETag: {}\r\n", tag(ones().as_bytes()));
            Conduct::Answer(200, tag, ones())
        }
        true => Conduct::Break(51),
        false => Conduct::Serve,
    });
    let error = bucket.write("in/a.csv", ones()).failure("in");
    assert_has(&error, &["s3://b/in/a.csv", "more than the rest"]);
}

#[test]
fn a_stalled_download_ends_with_an_error() {
    for conduct in [|| Conduct::Silent, || Conduct::Stall(0)] {
        let error = downloading(conduct).with(IDLE, "250ms").failure("in");
        assert_has(&error, &["s3://b/in", "no progress for 250ms", IDLE]);
    }
}

fn with_silent_uploads() -> Bucket {
    let bucket = Bucket::new(|request, _| match is_partition_upload(request) {
        true => Conduct::Silent,
        false => Conduct::Serve,
    });
    bucket.write("in/a.csv", events("1,x,1"));
    bucket
}

#[test]
fn a_stalled_upload_ends_with_an_error() {
    let error = with_silent_uploads().with(IDLE, "1s").run(ROLLUP, 1);
    assert_has(&error, &["cannot write s3://b/t/", "no progress for 1s"]);
}

#[test]
fn the_users_limit_on_a_request_replaces_the_idle_limit() {
    let bucket = with_silent_uploads().with(IDLE, "1ms");
    let error = bucket.with("AWS_TIMEOUT", "1s").run(ROLLUP, 1);
    assert_has(&error, &["cannot write s3://b/t/", "timed out"]);
}

#[test]
fn the_users_settings_for_connections_apply() {
    let bucket = Bucket::new(|request, _| match request.headers["user-agent"].as_str() {
        "nightly" => Conduct::Serve,
        _ => Conduct::Answer(403, String::new(), String::new()),
    });
    let bucket = bucket.with("AWS_USER_AGENT", "nightly");
    assert_eq!(bucket.write("in/a.csv", ones()).sum("in"), 99);

    let proxy = Bucket::healthy();
    let bucket = bucket.with("AWS_PROXY_URL", &proxy.server.endpoint);
    bucket.failure("in");
    assert!(proxy.requests("GET") > 0);
}

#[test]
fn a_bad_setting_is_named() {
    for (name, value) in [
        (IDLE, "soon"),
        (IDLE, "0s"),
        ("AWS_TIMEOUT", "30"),
        ("AWS_CONNECT_TIMEOUT", "-1s"),
        ("AWS_HTTP1_ONLY", "perhaps"),
    ] {
        assert_has(&Bucket::healthy().with(name, value).failure("in"), &[name]);
    }
}
