//! Arguments that must be constant, and their checks.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err, plan_err};

use crate::error::Error;
use crate::hll::estimate::{Confidence, Estimator};
use crate::sketch::Spec;

/// What a constant argument may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Constant {
    Error,
    Spec,
    /// A spec that may also choose a layout.
    Export,
    ErrorOrSpec,
    /// The value of this key of a `criteo` spec.
    Criteo(&'static str),
    Estimator,
    Confidence,
}

fn refused(function: &str) -> impl Fn(Error) -> DataFusionError {
    move |error| plan_datafusion_err!("{function}: {error}")
}

impl Constant {
    fn description(self) -> &'static str {
        match self {
            Self::Error => "a standard error such as 0.01",
            Self::Spec | Self::Export => "a spec such as 'presto:precision=14'",
            Self::ErrorOrSpec => {
                "a standard error such as 0.01 or a spec such as 'presto:precision=14'"
            }
            Self::Criteo(_) => "a whole number of bits",
            Self::Estimator => "an estimator such as 'improved'",
            Self::Confidence => "a confidence such as 0.95",
        }
    }

    /// The error for an argument that may change from row to row.
    pub fn varies(self, function: &str) -> DataFusionError {
        let which = match self {
            Self::Criteo(_) => "each argument after the first",
            _ => "the last argument",
        };
        plan_datafusion_err!(
            "{function}: {which} must be a constant: {}",
            self.description()
        )
    }

    fn unexpected<T>(self, function: &str, found: impl std::fmt::Display) -> Result<T> {
        plan_err!("{function}: expected {}, found {found}", self.description())
    }

    /// A parameter has the type `Null` until it is bound, so that passes too.
    pub(super) fn check_type(self, function: &str, data_type: &DataType) -> Result<()> {
        let valid = match self {
            // The planner passes the setting in this way.
            Self::Error if matches!(data_type, DataType::Dictionary(_, e) if e.is_floating()) => {
                true
            }
            Self::Error | Self::Confidence => data_type.is_numeric(),
            Self::Spec | Self::Export | Self::Estimator => data_type.is_string(),
            Self::ErrorOrSpec => data_type.is_numeric() || data_type.is_string(),
            Self::Criteo(_) => data_type.is_integer(),
        };
        if !valid && !data_type.is_null() {
            return self.unexpected(function, data_type);
        }
        Ok(())
    }

    pub fn check(self, function: &str, value: &ScalarValue) -> Result<()> {
        match self {
            Self::Estimator => Self::read_estimator(function, value).map(drop),
            Self::Confidence => Self::read_confidence(function, value).map(drop),
            _ => self.read(function, value, None).map(drop),
        }
    }

    /// The spec that `value` asks for. Keys that it omits come from `base`, or are the defaults.
    pub fn read(self, function: &str, value: &ScalarValue, base: Option<Spec>) -> Result<Spec> {
        self.check_type(function, &value.data_type())?;
        let spec = if let (Self::Criteo(key), false) = (self, value.is_null()) {
            Spec::parse_over(&format!("criteo:{key}={value}"), base, false)
        } else if let Some(Some(text)) = value.try_as_str() {
            Spec::parse_over(text, base, self == Self::Export)
        } else if let ScalarValue::Float64(Some(error)) = value.cast_to(&DataType::Float64)? {
            Spec::from_standard_error(error)
        } else {
            return self.unexpected(function, "NULL");
        };
        spec.map_err(refused(function))
    }

    /// The spec that describes stored bytes, unless it leaves their precision to a default. A wrong
    /// precision cannot be detected.
    pub(super) fn read_description(function: &str, value: &ScalarValue) -> Result<Option<Spec>> {
        Self::Spec.check_type(function, &value.data_type())?;
        match value.try_as_str().flatten() {
            Some(text) => Spec::parse_description(text).map_err(refused(function)),
            None => Self::Spec.unexpected(function, "NULL"),
        }
    }

    pub(super) fn read_confidence(function: &str, value: &ScalarValue) -> Result<Confidence> {
        Self::Confidence.check_type(function, &value.data_type())?;
        match value.cast_to(&DataType::Float64)? {
            ScalarValue::Float64(Some(level)) => Confidence::new(level).map_err(refused(function)),
            _ => Self::Confidence.unexpected(function, "NULL"),
        }
    }

    pub(super) fn read_estimator(function: &str, value: &ScalarValue) -> Result<Estimator> {
        Self::Estimator.check_type(function, &value.data_type())?;
        match value.try_as_str().flatten() {
            Some(name) => name.parse().map_err(refused(function)),
            None => Self::Estimator.unexpected(function, "NULL"),
        }
    }
}
