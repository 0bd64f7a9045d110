//! `hll count`.

use datafusion::common::Result;
use datafusion_hll::rollup::{Count, Grain};

use crate::args::given;
use crate::error::warn;
use crate::print::{Format, print, write};
use crate::session::context;

#[derive(clap::Args)]
pub struct Args {
    /// The folder of a sketch table, or a glob of its files; local or s3://
    table: String,

    /// The columns to group by
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    by: Vec<String>,

    /// The first day to count
    #[arg(long, value_name = "DATE")]
    from: Option<String>,

    /// The last day to count
    #[arg(long, value_name = "DATE")]
    to: Option<String>,

    /// Count only the rows for which this condition is true
    #[arg(long = "where", value_name = "SQL", allow_hyphen_values = true)]
    filter: Option<String>,

    /// Add a total for each prefix of the --by columns
    #[arg(long, conflicts_with = "cube")]
    rollup: bool,

    /// Add a total for every subset of the --by columns
    #[arg(long)]
    cube: bool,

    /// Count each period apart
    #[arg(long, value_name = "day|week|month")]
    per: Option<Grain>,

    /// Print the SQL in place of its result
    #[arg(long)]
    explain: bool,

    /// The column of dates in another system's table [default: ds]
    #[arg(long, value_name = "COLUMN")]
    date: Option<String>,

    /// The sketch columns to count [default: all]
    #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
    sketch: Vec<String>,

    /// How to print results
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
}

pub async fn run(args: Args, memory_limit: Option<usize>) -> Result<()> {
    let mut count = Count::new(args.table).by(args.by).sketches(args.sketch);
    count = given(count, args.from, Count::from);
    count = given(count, args.to, Count::to);
    count = given(count, args.filter, Count::filter);
    count = given(count, args.per, Count::per);
    count = given(count, args.date, Count::date);
    if args.rollup {
        count = count.rollup();
    } else if args.cube {
        count = count.cube();
    }
    let counts = count.plan(&context(memory_limit)?).await?;
    counts.warnings.iter().for_each(|warning| warn(warning));
    if args.explain {
        return write(format!("{};\n", counts.sql).as_bytes()).map(drop);
    }
    print(counts.frame.execute_stream().await?, args.format).await
}
