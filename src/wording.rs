//! How messages name the options that a caller can set.
//!
//! A message names an option after the method that sets it, as in `rebuild(2026-01-31)`. A program
//! whose users set options in another way, as those of the `hll` command do, supplies its own names.

use std::fmt::Display;
use std::sync::OnceLock;

/// Writes an option, given the name of its method and perhaps a value.
type Spelling = fn(&str, Option<&str>) -> String;

static SPELLING: OnceLock<Spelling> = OnceLock::new();

/// Has every later message in this process name options by `spelling`. Only the first call counts.
pub fn spell_options_with(spelling: Spelling) {
    let _ = SPELLING.set(spelling);
}

/// The option that the method `name` sets.
pub(crate) fn option(name: &str) -> String {
    match SPELLING.get() {
        Some(spelling) => spelling(name, None),
        None => format!("`{name}`"),
    }
}

/// The option that the method `name` sets, with a value.
pub(crate) fn option_set(name: &str, value: impl Display) -> String {
    match SPELLING.get() {
        Some(spelling) => spelling(name, Some(&value.to_string())),
        None => format!("`{name}({value})`"),
    }
}

/// The option that declares the type of a column.
pub(crate) fn declaring(column: &str, type_name: &str) -> String {
    option_set("column_type", format_args!("{column}={type_name}"))
}

/// The first few of `items`, and how many more there are.
pub(crate) fn some_of(items: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 5;
    let shown: Vec<_> = items.iter().take(SHOWN).map(AsRef::as_ref).collect();
    match items.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
