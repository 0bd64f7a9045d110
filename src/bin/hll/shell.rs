//! The line-editing shell.

use datafusion::common::{DataFusionError, Result, exec_err};
use rustyline::error::ReadlineError;
use rustyline::{Behavior, Config, DefaultEditor};

use crate::session::Session;
use crate::{error, script};

pub async fn run(session: &mut Session) -> Result<()> {
    let failed = |error: ReadlineError| DataFusionError::External(error.into());
    // Prompts go to the terminal even when results are redirected.
    let config = Config::builder().behavior(Behavior::PreferTerm).build();
    let mut editor = DefaultEditor::with_config(config).map_err(failed)?;
    let mut input = String::new();
    loop {
        match editor.readline(if input.is_empty() { "hll> " } else { "...> " }) {
            Ok(line) if input.is_empty() && is_quit(&line) => return Ok(()),
            Ok(line) => {
                input.push_str(&line);
                input.push('\n');
                if script::split(&input)
                    .last()
                    .is_none_or(|last| last.complete)
                {
                    editor.add_history_entry(input.trim_end()).map_err(failed)?;
                    run_input(session, &std::mem::take(&mut input)).await;
                }
            }
            Err(ReadlineError::Interrupted) => input.clear(),
            Err(ReadlineError::Eof) => {
                run_input(session, &input).await;
                return Ok(());
            }
            Err(other) => return Err(failed(other)),
        }
    }
}

fn is_quit(line: &str) -> bool {
    matches!(
        line.trim().trim_end_matches(';').to_lowercase().as_str(),
        "quit" | "exit" | "\\q"
    )
}

/// Runs statements until one fails or Ctrl-C is pressed.
async fn run_input(session: &mut Session, input: &str) {
    for statement in script::split(input) {
        let outcome = tokio::select! {
            // The handler must be in place before the statement starts.
            biased;
            _ = tokio::signal::ctrl_c() => exec_err!("cancelled"),
            outcome = session.run(statement.sql) => outcome,
        };
        if let Err(cause) = outcome {
            return error::report(&cause);
        }
    }
}
