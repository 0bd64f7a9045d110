//! `hll refresh`.

use datafusion::common::{DataFusionError, Result};
use datafusion_hll::rollup::{Error, Rollup};

use crate::runs::{RunArgs, execute};
use crate::session::context;
use crate::watchdog::CtrlC;

/// `EX_TEMPFAIL` of `sysexits.h`, which schedulers take as a reason to try again.
const TRY_AGAIN: u8 = 75;

#[derive(clap::Args)]
pub struct Args {
    /// The folder of a sketch table; local or s3://
    table: String,

    #[command(flatten)]
    pub run: RunArgs,
}

pub async fn run(args: Args, memory_limit: Option<usize>) -> Result<()> {
    let ctx = context(memory_limit, CtrlC::EndsProcess)?;
    execute(Rollup::refresh(&ctx, args.table).await?, args.run, &ctx).await
}

pub fn exit_status(failure: &DataFusionError) -> u8 {
    match Error::of(failure) {
        Some(Error::Busy { .. } | Error::Io { .. }) => TRY_AGAIN,
        _ => 1,
    }
}
