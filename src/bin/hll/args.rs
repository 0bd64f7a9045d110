//! The command line.

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// Count distinct values with HyperLogLog sketches, in SQL
#[derive(Parser)]
#[command(name = "hll", version)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,

    /// Spill to disk to keep queries under this size, such as 512M or 2G
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    pub memory_limit: Option<usize>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run SQL from -c, -f or standard input, or open a shell on a terminal
    ///
    /// FROM 'path' reads a file, folder or glob of Parquet, CSV or JSON lines.
    Sql(crate::sql::Args),
    /// Turn files of events into a table of sketches, or bring that table up to date
    ///
    /// A run reads only the files that the table has not absorbed, and is safe to repeat.
    Rollup(crate::rollup::Args),
    /// Bring a sketch table up to date from the source that it remembers
    ///
    /// It exits with 75 when trying again may help, as when another run holds the table.
    Refresh(crate::refresh::Args),
    /// Show a sketch table's definition, dates, size and last run
    Describe(crate::describe::Args),
    /// Drop a sketch table's old partitions, and keep late files from bringing them back
    Expire(crate::expire::Args),
    /// Count distinct values, and show other measures, from a table of sketches
    Count(crate::count::Args),
}

/// Reads the command line, or exits with help or a usage error.
pub fn parse() -> Args {
    let matches = Args::command().get_matches();
    let mut args = Args::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    if let (Command::Sql(sql), Some((_, matches))) = (&mut args.command, matches.subcommand()) {
        sql.order_scripts(matches);
    }
    args
}

fn size(text: &str) -> Result<usize, &'static str> {
    let text = text.to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit {
        "K" | "KB" | "KIB" => Some(10),
        "M" | "MB" | "MIB" => Some(20),
        "G" | "GB" | "GIB" => Some(30),
        "T" | "TB" | "TIB" => Some(40),
        _ => None,
    };
    let bytes = number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(shift)
        .map(|(number, shift)| number * 2f64.powi(shift));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as usize)
        .ok_or("expected a size with a unit, such as 512M or 2G")
}
