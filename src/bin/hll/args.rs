//! The command line.

use std::path::PathBuf;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use datafusion_hll::files::{ColumnType, DateOrder, TextOptions, encoding_named};
use encoding_rs::Encoding;

use crate::print::{Format, Printer};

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
    Sql(SqlArgs),
    /// Turn files of events into a table of sketches, or bring that table up to date
    ///
    /// A run reads only the files that the table has not absorbed, and is safe to repeat.
    Rollup(crate::rollup::Args),
    /// Count distinct values from a table of sketches
    Count(crate::count::Args),
}

#[derive(clap::Args)]
pub struct SqlArgs {
    /// Run these statements; -c and -f may repeat, and run in the order given
    #[arg(
        short = 'c',
        long = "command",
        value_name = "SQL",
        allow_hyphen_values = true
    )]
    commands: Vec<String>,

    /// Run the statements in this file, or in standard input for -
    #[arg(short = 'f', long = "file", value_name = "FILE")]
    files: Vec<PathBuf>,

    /// `commands` and `files` together, in command-line order.
    #[arg(skip)]
    pub scripts: Vec<Script>,

    /// Give a file, folder or glob a table name
    #[arg(long = "table", value_name = "NAME=PATH", value_parser = table)]
    pub tables: Vec<(String, String)>,

    /// How to print results
    #[arg(long, value_enum, default_value_t = Format::Table)]
    pub format: Format,

    #[command(flatten)]
    pub spreadsheet: SpreadsheetArgs,

    #[command(flatten)]
    pub text: TextArgs,
}

#[derive(clap::Args)]
pub struct SpreadsheetArgs {
    /// In CSV and tables, put ' before text that a spreadsheet would run as a formula, such as =1+1
    #[arg(long)]
    spreadsheet_safe: bool,
}

impl SpreadsheetArgs {
    pub fn printer(&self, format: Format) -> Printer {
        Printer {
            format,
            spreadsheet_safe: self.spreadsheet_safe,
        }
    }
}

pub enum Script {
    Inline(String),
    File(PathBuf),
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading text files")]
pub struct TextArgs {
    /// The character between CSV fields, or "tab" [default: detected among , ; | and tab]
    #[arg(long, value_name = "C", value_parser = delimiter)]
    delimiter: Option<char>,

    /// The encoding of files without a byte-order mark, such as shift_jis [default: utf-8, or else windows-1252]
    #[arg(long, value_name = "NAME", value_parser = encoding_named)]
    encoding: Option<&'static Encoding>,

    /// Whether 01/02/2026 starts with the day or the month
    #[arg(long, value_name = "dmy|mdy")]
    date_order: Option<DateOrder>,

    /// Column types: text, integer, unsigned, double, boolean, date, timestamp or binary
    #[arg(long, value_name = "COLUMN=TYPE,...", value_delimiter = ',', value_parser = column_type)]
    types: Vec<(String, ColumnType)>,
}

impl From<TextArgs> for TextOptions {
    fn from(
        TextArgs {
            delimiter,
            encoding,
            date_order,
            types,
        }: TextArgs,
    ) -> Self {
        Self {
            delimiter,
            encoding,
            date_order,
            types,
            ..Self::default()
        }
    }
}

/// Passes a flag's value to a builder, if the flag was given.
pub fn given<B, T>(builder: B, value: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match value {
        Some(value) => set(builder, value),
        None => builder,
    }
}

/// Reads the command line, or exits with help or a usage error.
pub fn parse() -> Args {
    let matches = Args::command().get_matches();
    let mut args = Args::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    if let (Command::Sql(sql), Some((_, matches))) = (&mut args.command, matches.subcommand()) {
        let positions = |id| matches.indices_of(id).into_iter().flatten();
        let mut scripts: Vec<_> = positions("commands")
            .zip(sql.commands.drain(..).map(Script::Inline))
            .collect();
        scripts.extend(positions("files").zip(sql.files.drain(..).map(Script::File)));
        scripts.sort_by_key(|&(position, _)| position);
        sql.scripts = scripts.into_iter().map(|(_, script)| script).collect();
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

fn table(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, path)) if !name.is_empty() && !path.is_empty() => {
            Ok((name.to_owned(), path.to_owned()))
        }
        _ => Err("expected NAME=PATH"),
    }
}

fn delimiter(text: &str) -> Result<char, &'static str> {
    match (text, text.parse()) {
        ("tab" | "\\t", _) => Ok('\t'),
        (_, Ok('"' | '\r' | '\n') | Err(_)) => {
            Err("expected \"tab\" or one character other than a quote or a line end")
        }
        (_, Ok(delimiter)) => Ok(delimiter),
    }
}

fn column_type(text: &str) -> Result<(String, ColumnType), String> {
    let (column, name) = text.rsplit_once('=').ok_or("expected COLUMN=TYPE")?;
    Ok((column.to_owned(), name.parse()?))
}
