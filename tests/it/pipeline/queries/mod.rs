//! Tables that are defined by a query.

mod coarser;
mod drift;
mod evolve;
mod frames;
mod histories;
mod measures;
mod shapes;

use super::{Said, assert_has, finish, flat};
use crate::cli::Folder;

/// A query over files with the columns of [`sales`].
pub const SALES: &str =
    "SELECT ds, k, approx_set(id) AS ids, count(*) AS n, sum(v) AS total FROM source GROUP BY ALL";

/// CSV from rows such as `1,a,7,10`, which is day 1 of March 2026, key `a`, id `7` and value 10.
pub fn sales(rows: &str) -> String {
    super::events(rows).replacen("id\n", "id,v\n", 1)
}

impl Folder {
    /// `hll rollup` with the words of `line` and this query.
    #[track_caller]
    pub fn defines(&self, line: &str, query: &str) -> Said {
        let mut command = self.line(&format!("rollup {line}"));
        command.args(["--query", query]);
        finish(command, 0)
    }

    /// Checks that such a command fails with all of `words`, and changes no file.
    #[track_caller]
    pub fn rejects(&self, line: &str, query: &str, words: &[&str]) {
        let (before, mut command) = (self.files(""), self.line(&format!("rollup {line}")));
        command.args(["--query", query]);
        assert_has(&finish(command, 1).err, words);
        assert!(before == self.files(""), "{query} wrote something");
    }

    #[track_caller]
    pub fn parquet(&self, file: &str, query: &str) -> &Self {
        self.csv(&[], &format!("COPY ({query}) TO '{file}'"));
        self
    }

    /// The rows of a query, without the header.
    #[track_caller]
    pub fn select(&self, sql: &str) -> String {
        flat(
            self.csv(&[], sql)
                .split_once('\n')
                .map_or("", |(_, rows)| rows),
        )
    }

    /// Checks that the `columns` of `table` are what `query` gives over the files of `source`.
    #[track_caller]
    pub fn assert_is_its_query(
        &self,
        table: &str,
        source: &str,
        query: &str,
        columns: &str,
        flags: &[&str],
    ) {
        let sorted = |from: &str| {
            let source = format!("source={source}");
            let rows = self.csv(
                &[&["--table", &source], flags].concat(),
                &format!("SELECT {columns} FROM {from}"),
            );
            let mut rows = Vec::from_iter(rows.lines().map(str::to_owned));
            rows.sort();
            rows
        };
        let stored = sorted(&format!("'{table}'"));
        assert!(stored.len() > 1, "{query} gave no rows");
        assert_eq!(stored, sorted(&format!("({query}\n)")), "{query}");
    }
}
