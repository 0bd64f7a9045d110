//! The two commands. This module serves their binaries only, and is not part of the crate's API.

mod executor;
mod scheduler;

use std::error::Error;
use std::net::{SocketAddr, TcpListener};
use std::process::ExitCode;

use ballista_core::config::LogRotationPolicy;
use clap::Parser;
use tracing_appender::rolling::{RollingFileAppender, Rotation};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;

use crate::session::MESSAGE_BYTES;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// Plans are decoded and optimized by recursion.
const STACK_BYTES: usize = 32 << 20;

/// Runs `hll-scheduler`.
pub fn scheduler() -> ExitCode {
    let about = "A Ballista scheduler with datafusion-hll installed";
    serve(scheduler::run(arguments("hll-scheduler", about)))
}

/// Runs `hll-executor`.
pub fn executor() -> ExitCode {
    let about = "A Ballista executor with datafusion-hll installed";
    serve(executor::run(arguments("hll-executor", about)))
}

fn serve(server: impl Future<Output = Outcome>) -> ExitCode {
    let mut threads = tokio::runtime::Builder::new_multi_thread();
    let runtime = threads.enable_all().thread_stack_size(STACK_BYTES).build();
    match runtime
        .map_err(Box::from)
        .and_then(|runtime| runtime.block_on(server))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Ballista's own flags, with our defaults.
fn arguments<T: Parser>(name: &'static str, about: &'static str) -> T {
    let command = T::command()
        .name(name)
        .about(about)
        .version(env!("CARGO_PKG_VERSION"))
        .mut_args(|flag| match flag.get_id().as_str() {
            "bind_host" => flag.default_value("127.0.0.1").help(
                "The IP address that every port listens on. No port has authentication, so \
                 choose another only on a trusted network.",
            ),
            id if id.ends_with("_message_size") => flag.default_value(MESSAGE_BYTES.to_string()),
            _ => flag,
        });
    T::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit())
}

/// An address that can be listened on. An executor that finds out later only logs it.
fn free_address(host: &str, port: u16) -> Outcome<SocketAddr> {
    let address = format!("{host}:{port}").parse().map_err(|_| {
        format!("--bind-host takes an IP address such as 127.0.0.1 or [::1], not {host:?}")
    })?;
    TcpListener::bind(address).map_err(|error| format!("cannot listen on {address}: {error}"))?;
    Ok(address)
}

/// The flags that say where the log goes. `RUST_LOG` takes the place of `levels`.
struct Log<'a> {
    levels: &'a str,
    folder: Option<&'a str>,
    file: String,
    rotation: LogRotationPolicy,
    shows_threads: bool,
}

impl Log<'_> {
    fn start(self) -> Outcome {
        let rotation = match self.rotation {
            LogRotationPolicy::Never => Rotation::NEVER,
            LogRotationPolicy::Daily => Rotation::DAILY,
            LogRotationPolicy::Hourly => Rotation::HOURLY,
            LogRotationPolicy::Minutely => Rotation::MINUTELY,
        };
        let writer = match self.folder {
            None => BoxMakeWriter::new(std::io::stderr),
            Some(folder) => {
                let files = RollingFileAppender::builder().rotation(rotation);
                let files = files.filename_prefix(self.file).build(folder);
                BoxMakeWriter::new(files.map_err(|error| format!("--log-dir {folder}: {error}"))?)
            }
        };
        let levels = EnvFilter::try_from_default_env().or_else(|_| EnvFilter::try_new(self.levels));
        tracing_subscriber::fmt()
            .with_writer(writer)
            .with_env_filter(levels.map_err(|error| format!("--log-level-setting: {error}"))?)
            .with_thread_names(self.shows_threads)
            .with_ansi(false)
            .init();
        Ok(())
    }
}
