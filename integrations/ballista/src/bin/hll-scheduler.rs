//! A Ballista scheduler with `datafusion-hll` installed.

fn main() -> std::process::ExitCode {
    datafusion_hll_ballista::server::scheduler()
}
