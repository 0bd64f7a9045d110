//! The keys of a spec, as each format describes its own.

use crate::hll::registers::Params;

/// One `key=value` of a spec.
pub(crate) struct Setting {
    pub name: &'static str,
    pub effect: Effect,
    /// The valid values, in words.
    pub choices: &'static str,
    pub get: fn(Params) -> String,
    /// The parameters with this key set, if the value is valid.
    pub set: fn(Params, &str) -> Option<Params>,
}

/// What a [`Setting`] decides.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Effect {
    /// A property that stored bytes record, such as the precision. A conversion can change it.
    Layout,
    /// How values are hashed, which stored bytes do not record.
    Hash,
    /// How `hll_convert` writes its result, and nothing else.
    Export,
}

impl Setting {
    /// The name of the key that sets the precision.
    pub const PRECISION: &str = "precision";

    /// The key `precision`, from `LOW` to `HIGH`.
    pub const fn precision<const LOW: u8, const HIGH: u8>(choices: &'static str) -> Self {
        Self {
            name: Self::PRECISION,
            effect: Effect::Layout,
            choices,
            get: |params| params.precision.to_string(),
            set: |params, value| {
                let precision = value.parse().ok().filter(|p| (LOW..=HIGH).contains(p))?;
                Some(Params {
                    precision,
                    ..params
                })
            },
        }
    }
}
