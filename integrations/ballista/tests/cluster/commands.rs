//! The two commands, and connecting to them.

use std::collections::BTreeSet;
use std::fs;
use std::net::TcpListener;
use std::process::Command;

use datafusion_hll_ballista::connect;

use crate::cluster::{Cluster, EXECUTOR, SCHEDULER, Setup, free_port};
use crate::data::{Folder, assert_fails};

/// The addresses that a process listens on, as the kernel writes them.
fn listening(process: u32) -> BTreeSet<String> {
    let files = fs::read_dir(format!("/proc/{process}/fd"))
        .unwrap()
        .flatten();
    let open = Vec::from_iter(files.filter_map(|file| fs::read_link(file.path()).ok()));
    let read =
        |table| fs::read_to_string(format!("/proc/{process}/net/{table}")).unwrap_or_default();
    let tables = ["tcp", "tcp6", "udp", "udp6"].map(read).concat();
    let rows = tables
        .lines()
        .map(|line| Vec::from_iter(line.split_whitespace()));
    // A TCP socket that listens, or a UDP socket with no peer.
    rows.filter(|row| ["0A", "07"].contains(&row[3]))
        .filter(|row| open.contains(&format!("socket:[{}]", row[9]).into()))
        .map(|row| row[1].to_owned())
        .collect()
}

fn on_loopback(ports: &[u16]) -> BTreeSet<String> {
    let host = u32::from_ne_bytes([127, 0, 0, 1]);
    ports
        .iter()
        .map(|port| format!("{host:08X}:{port:04X}"))
        .collect()
}

#[tokio::test]
async fn every_port_is_on_loopback_by_default() {
    let cluster = Cluster::new().await;
    assert_eq!(
        listening(cluster.scheduler.id()),
        on_loopback(&[cluster.port])
    );
    for executor in &cluster.executors {
        assert_eq!(
            listening(executor.process.id()),
            on_loopback(&executor.ports)
        );
    }
}

#[tokio::test]
async fn a_log_goes_to_its_folder() {
    let folder = Folder::new();
    let setup = Setup {
        scheduler: &format!(
            "--log-dir {} --log-rotation-policy never",
            folder.path("logs")
        ),
        environment: &[("RUST_LOG", "info")],
        ..Setup::default()
    };
    let port = Cluster::without_executors(&setup, 0).await.port;
    let log = fs::read_to_string(folder.path(&format!("logs/hll-scheduler-{port}"))).unwrap();
    assert!(log.contains(&format!("127.0.0.1:{port}")), "{log}");
}

#[test]
fn a_command_that_cannot_start_says_why() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let [data, tasks, health, nobody] = [(); 4].map(|()| free_port());
    let alone = format!(
        "--scheduler-host 127.0.0.1 --scheduler-port {nobody} --bind-grpc-port {tasks} --bind-health-port {health}"
    );
    let in_use = format!("cannot listen on 127.0.0.1:{port}");
    for (program, flags, cause) in [
        (SCHEDULER, format!("--bind-port {port}"), in_use.as_str()),
        (
            SCHEDULER,
            "--bind-host nowhere".to_owned(),
            "--bind-host takes an IP address",
        ),
        (EXECUTOR, format!("{alone} --bind-port {port}"), &in_use),
        (
            EXECUTOR,
            format!("{alone} --bind-port {data}"),
            "connect to scheduler",
        ),
    ] {
        let output = Command::new(program)
            .args(flags.split(' '))
            .output()
            .unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1), "{said}");
        assert!(said.contains(cause), "{said}");
    }
}

#[tokio::test]
async fn connecting_to_nothing_says_so() {
    let address = format!("127.0.0.1:{}", free_port());
    assert_fails(
        connect(&format!("df://{address}")).await.map(drop),
        &["no scheduler answers", &address],
    );
    assert_fails(
        connect("localhost:50050").await.map(drop),
        &["such as df://"],
    );
}
