//! The `hll` command.

mod args;
mod chart;
mod count;
mod error;
mod print;
mod rollup;
mod script;
mod session;
mod shell;
mod sql;

use std::process::ExitCode;

use args::Command;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    let args = args::parse();
    let outcome = match args.command {
        Command::Sql(sql) => sql::run(sql, args.memory_limit).await,
        Command::Rollup(rollup) => rollup::run(rollup, args.memory_limit).await,
        Command::Count(count) => count::run(count, args.memory_limit).await,
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            error::report(&failure);
            ExitCode::FAILURE
        }
    }
}
