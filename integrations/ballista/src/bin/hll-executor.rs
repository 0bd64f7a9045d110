//! A Ballista executor with `datafusion-hll` installed.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    datafusion_hll_ballista::server::executor()
}
