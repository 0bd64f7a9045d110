//! Messages on standard error.

use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

use crate::escape;

static IS_SILENCED: AtomicBool = AtomicBool::new(false);

/// Holds back all later messages. A query fails when its spill files are removed under it, which is not
/// news to someone who has stopped it.
pub fn silence() {
    IS_SILENCED.store(true, Ordering::Relaxed);
}

pub fn report(error: &DataFusionError) {
    say("error", &message(error));
}

pub fn warn(message: &str) {
    say("warning", message);
}

fn say(level: &str, message: &str) {
    // The thread that silenced messages is about to end the process, and chooses its exit status.
    while IS_SILENCED.load(Ordering::Relaxed) {
        std::thread::park();
    }
    let message = match std::io::stderr().is_terminal() {
        true => escape::for_terminal(message),
        false => message.into(),
    };
    // Unlike `eprintln!`, this does not panic on a closed pipe.
    let _ = writeln!(std::io::stderr(), "{level}: {message}");
}

/// The cause of an error, without the layers that DataFusion wraps it in.
pub fn message(error: &DataFusionError) -> String {
    let root = error.find_root();
    let message = match root {
        DataFusionError::SQL(cause, _) => match cause.as_ref() {
            ParserError::ParserError(cause) | ParserError::TokenizerError(cause) => {
                format!("invalid SQL: {cause}")
            }
            other => other.to_string(),
        },
        DataFusionError::ArrowError(cause, _) => match cause.as_ref() {
            ArrowError::CastError(cause)
            | ArrowError::ParseError(cause)
            | ArrowError::ComputeError(cause)
            | ArrowError::InvalidArgumentError(cause) => cause.clone(),
            other => other.to_string(),
        },
        DataFusionError::NotImplemented(cause) => format!("not supported: {cause}"),
        DataFusionError::ResourcesExhausted(cause) if cause.contains("alloc") => {
            format!("the query needs more memory than --memory-limit allows: {cause}")
        }
        other => other.message().into_owned(),
    };
    let message = without_noise(&message);
    // DataFusion reports a type mismatch only as prose.
    let mismatch = ["coerc", "No function matches"]
        .iter()
        .any(|words| message.contains(words));
    if mismatch && message.contains("Utf8View") {
        return format!(
            "{message}\nA column of CSV or JSON is text if it is sketched, or if a value such as 007 would not survive as a number: CAST it, or use --types COLUMN=integer or COLUMN=double."
        );
    }
    message
}

/// DataFusion also nests errors as text, and calls a wrong argument type a bug of its own.
fn without_noise(message: &str) -> String {
    let mut message = message
        .split(DataFusionError::BACK_TRACE_SEP)
        .next()
        .unwrap_or_default();
    if let Some((cause, summary)) = message
        .find("No function matches")
        .map(|at| message.split_at(at))
    {
        if cause.contains("failed to match any signature") {
            message = summary;
        } else if cause.contains("user-defined coercion failed") {
            message = cause;
        }
    }
    let labels = [
        "Error during planning: ",
        "Execution error: ",
        "user-defined coercion ",
    ];
    labels
        .iter()
        .fold(message.trim_end().to_owned(), |message, label| {
            message.replace(label, "")
        })
}
