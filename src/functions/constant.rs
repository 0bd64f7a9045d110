//! Arguments that must be constant: a standard error or a spec.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err, plan_err};

use crate::sketch::Spec;

/// What a function's last, constant argument may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Constant {
    Error,
    Spec,
    ErrorOrSpec,
}

impl Constant {
    fn description(self) -> &'static str {
        match self {
            Self::Error => "a standard error such as 0.01",
            Self::Spec => "a spec such as 'presto:precision=14'",
            Self::ErrorOrSpec => {
                "a standard error such as 0.01 or a spec such as 'presto:precision=14'"
            }
        }
    }

    /// The error for an argument that may change from row to row.
    pub fn varies(self, function: &str) -> DataFusionError {
        plan_datafusion_err!(
            "{function}: the last argument must be a constant: {}",
            self.description()
        )
    }

    /// A parameter has the type `Null` until it is bound, so that passes too.
    pub(super) fn check_type(self, function: &str, data_type: &DataType) -> Result<()> {
        let valid = data_type.is_null()
            || (self != Self::Spec && data_type.is_numeric())
            || (self != Self::Error && data_type.is_string());
        if !valid {
            return plan_err!(
                "{function}: expected {}, found {data_type}",
                self.description()
            );
        }
        Ok(())
    }

    /// The spec that `value` asks for. Keys that it omits come from `base`, or are the defaults.
    pub fn read(self, function: &str, value: &ScalarValue, base: Option<Spec>) -> Result<Spec> {
        self.check_type(function, &value.data_type())?;
        let spec = if let Some(Some(text)) = value.try_as_str() {
            Spec::parse_over(text, base)
        } else if let ScalarValue::Float64(Some(error)) = value.cast_to(&DataType::Float64)? {
            Spec::from_standard_error(error)
        } else {
            return plan_err!("{function}: expected {}, found NULL", self.description());
        };
        spec.map_err(|error| plan_datafusion_err!("{function}: {error}"))
    }
}
