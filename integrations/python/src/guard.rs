//! A panic that reaches an FFI call's boundary aborts the interpreter, so it stops here.

use std::panic::{AssertUnwindSafe, catch_unwind};

use datafusion_hll::datafusion::common::{Result, exec_err};

/// Runs `work` for `function`, and turns a panic into an error.
///
/// The error ends the query, so whatever `work` left half done is only dropped.
pub fn guarded<T>(function: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        let cause = formatted.or_else(|| panic.downcast_ref().copied());
        exec_err!(
            "{function}: stopped by a malformed Arrow array, or else by a bug in datafusion-hll: {}",
            cause.unwrap_or("no cause was given")
        )
    })
}
