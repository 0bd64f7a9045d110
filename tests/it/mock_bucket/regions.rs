//! A bucket that is not in the configured region.

use super::{Bucket, Conduct, ROLLUP};
use crate::pipeline::{assert_has, events};

const HEADER: &str = "x-amz-bucket-region: eu-west-1\r\n";
const BODY: &str =
    "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region></Error>";

fn in_ireland(status: u16, header: &'static str, body: &'static str) -> Bucket {
    let bucket = Bucket::new(move |request, _| match request.region() {
        "eu-west-1" => Conduct::Serve,
        _ => Conduct::Answer(status, header.into(), body.into()),
    });
    bucket.write("in/a.csv", events("1,x,1 2,x,2"));
    bucket
}

#[test]
fn a_table_is_read_and_written_in_the_region_that_the_server_names() {
    for bucket in [
        in_ireland(301, HEADER, ""),
        in_ireland(400, HEADER, "").with("AWS_REGION", "ap-south-1"),
        in_ireland(400, "", BODY).with("AWS_UNSIGNED_PAYLOAD", "true"),
        in_ireland(307, HEADER, "").with("AWS_SESSION_TOKEN", "token"),
    ] {
        assert_has(&bucket.run(ROLLUP, 0), &["wrote 2 partitions"]);
        let sql = "SELECT cardinality(merge(id_hll)) AS n FROM 's3://b/t'";
        assert_eq!(bucket.csv(sql), "n 2");
        // The region is remembered.
        assert_eq!(bucket.requests("a.csv"), bucket.requests("a.csv eu-west-1"));
    }
}

#[test]
fn the_region_is_found_when_a_head_request_is_refused_without_it() {
    let bucket = Bucket::new(|request, _| match request.region() {
        _ if request.key.is_empty() => Conduct::Serve,
        "eu-west-1" => Conduct::Serve,
        _ => Conduct::Answer(400, String::new(), BODY.into()),
    });
    assert_eq!(bucket.write("a.csv", "id\n7\n").sum("a.csv"), 7);
    assert!(bucket.requests("HEAD a.csv eu-west-1") > 0);
}

#[test]
fn the_right_region_costs_no_request() {
    let bucket = in_ireland(301, HEADER, "").with("AWS_REGION", "eu-west-1");
    assert_eq!(bucket.sum("in"), 3);
    assert_eq!(bucket.requests(""), bucket.requests("eu-west-1"));
    assert_eq!(bucket.requests("HEAD  "), 0);
}

#[test]
fn another_regions_server_is_not_asked_in_place_of_the_endpoint() {
    let other = Bucket::healthy();
    let location = format!("Location: {}/b\r\n", other.server.endpoint);
    for (status, headers, place) in [
        (301, HEADER.to_owned(), "the region eu-west-1"),
        (307, location.clone() + HEADER, "the region eu-west-1"),
        (307, location, &other.server.endpoint),
    ] {
        let bucket = Bucket::new(move |_, _| Conduct::Answer(status, headers.clone(), "".into()));
        assert_has(&bucket.failure("in"), &[place, "AWS_ENDPOINT_URL"]);
    }
    assert_eq!(other.requests(""), 0);
}

#[test]
fn a_gateway_may_send_a_read_to_another_server() {
    for (status, query) in [(302, ""), (307, "?X-Amz-Signature=1")] {
        let other = Bucket::healthy();
        let location = format!("Location: {}/b/a.csv{query}\r\n", other.server.endpoint);
        let bucket = Bucket::new(move |_, _| Conduct::Answer(status, location.clone(), "".into()));
        assert_has(&bucket.failure("in"), &["403"]);
        // The keys are for the gateway alone.
        assert!(other.requests("") > 0 && other.requests("") == other.requests("unsigned"));
    }
}

#[test]
fn a_refusal_for_another_reason_keeps_its_message() {
    let bucket = Bucket::new(|_, _| Conduct::Answer(400, HEADER.into(), "ExpiredToken".into()));
    assert_has(&bucket.failure("in"), &["ExpiredToken"]);
}

#[test]
fn an_endpoint_that_is_no_url_is_refused_and_an_empty_one_gives_way() {
    let bucket = Bucket::healthy().with("AWS_ENDPOINT_URL_S3", "127.0.0.1:1");
    assert_has(&bucket.failure("in"), &["AWS_ENDPOINT_URL", "127.0.0.1:1"]);
    let bucket = Bucket::healthy().with("AWS_ENDPOINT_URL_S3", "");
    assert_eq!(bucket.write("a.csv", "id\n7\n").sum("a.csv"), 7);
}
