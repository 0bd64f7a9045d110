//! `hll` against an S3 server that is slow, is in another region, or holds unusual keys.

mod connections;
mod keys;
mod regions;
mod server;

use std::process::Command;

use crate::cli::Folder;
use crate::pipeline::{finish, flat};
use server::{ACCESS_KEY, Conduct, Request, Server, State};

const ROLLUP: &str = "rollup s3://b/in s3://b/t --count id --by k --date ds";

/// The bucket `s3://b`, and the environment in which `hll` is run against it.
struct Bucket {
    server: Server,
    dir: Folder,
    variables: Vec<(&'static str, String)>,
}

impl Bucket {
    fn new(conduct: impl Fn(&Request, &mut State) -> Conduct + Send + Sync + 'static) -> Self {
        let server = Server::start(conduct);
        let variables = vec![
            ("AWS_ENDPOINT_URL", server.endpoint.clone()),
            ("AWS_ACCESS_KEY_ID", ACCESS_KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", ACCESS_KEY.into()),
        ];
        Self {
            server,
            dir: Folder::new(),
            variables,
        }
    }

    fn healthy() -> Self {
        Self::new(|_, _| Conduct::Serve)
    }

    fn with(mut self, name: &'static str, value: &str) -> Self {
        self.variables.push((name, value.into()));
        self
    }

    fn write(&self, key: &str, bytes: impl Into<Vec<u8>>) -> &Self {
        let mut state = self.server.state.lock().unwrap();
        state.objects.insert(key.into(), bytes.into());
        self
    }

    /// How many requests had a method, key and region that contain `text`.
    fn requests(&self, text: &str) -> usize {
        let state = self.server.state.lock().unwrap();
        state.log.iter().filter(|line| line.contains(text)).count()
    }

    fn command(&self, words: &[&str]) -> Command {
        let mut command = self.dir.hll(words);
        command.env_clear().envs(self.variables.clone());
        command
    }

    /// What `hll` says on standard error, given the words of `line`.
    #[track_caller]
    fn run(&self, line: &str, status: i32) -> String {
        finish(self.command(&Vec::from_iter(line.split(' '))), status).err
    }

    fn sql(&self, sql: &str) -> Command {
        self.command(&["sql", "--format=csv", "-c", sql])
    }

    #[track_caller]
    fn csv(&self, sql: &str) -> String {
        flat(&finish(self.sql(sql), 0).out)
    }

    /// The sum of the column `id` in the files at `path`.
    #[track_caller]
    fn sum(&self, path: &str) -> u64 {
        let csv = self.csv(&format!("SELECT sum(id) AS n FROM 's3://b/{path}'"));
        csv["n ".len()..].parse().unwrap()
    }

    /// The error from reading the files at `path`.
    #[track_caller]
    fn failure(&self, path: &str) -> String {
        let said = finish(self.sql(&format!("SELECT sum(id) FROM 's3://b/{path}'")), 1);
        assert_eq!(said.out, "");
        said.err
    }
}
