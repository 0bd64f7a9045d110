//! `hll sql`.

use std::io::IsTerminal;
use std::sync::Arc;

use datafusion::common::{Result, TableReference, exec_err};
use datafusion::execution::FunctionRegistry;
use datafusion_hll::files::{Sources, TextOptions};

use crate::advice::Advice;
use crate::args::{Script, SqlArgs};
use crate::session::{Session, context};
use crate::watchdog::CtrlC;
use crate::{depth, error, script, shell};

pub async fn run(args: SqlArgs, memory_limit: Option<usize>) -> Result<()> {
    let is_shell = args.scripts.is_empty() && std::io::stdin().is_terminal();
    let ctrl_c = match is_shell {
        true => CtrlC::CancelsQuery,
        false => CtrlC::EndsProcess,
    };
    let mut ctx = context(memory_limit, ctrl_c)?;
    let text = TextOptions::from(args.text);
    ctx.register_function_rewrite(Arc::new(Advice(text.warnings.clone())))?;
    let mut session = Session {
        ctx,
        sources: Sources::new(text),
        printer: args.spreadsheet.printer(args.format),
    };
    for (name, path) in &args.tables {
        let name = TableReference::bare(name.to_lowercase());
        session.sources.register(&session.ctx, name, path).await?;
    }

    if is_shell {
        shell::run(&mut session).await?;
    } else if args.scripts.is_empty() {
        run_script(&mut session, &Script::File(script::STDIN.into())).await?;
    }
    for script in &args.scripts {
        run_script(&mut session, script).await?;
    }
    for column in session.sources.unused_types() {
        error::warn(&format!(
            "--types names {column}, but no text file or partition folder had that column"
        ));
    }
    Ok(())
}

/// Stops at the first statement that fails.
async fn run_script(session: &mut Session, source: &Script) -> Result<()> {
    let text = match source {
        Script::Inline(sql) => sql,
        Script::File(path) => &script::read(path)?,
    };
    depth::check_text(text)?;
    for statement in script::split(text) {
        match (session.run(statement.sql).await, source) {
            (Err(cause), Script::File(path)) => {
                return exec_err!(
                    "{}, statement at line {}: {}",
                    script::name(path),
                    statement.line,
                    error::message(&cause)
                );
            }
            (outcome, _) => outcome?,
        }
    }
    Ok(())
}
