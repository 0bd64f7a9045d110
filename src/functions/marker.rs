//! A function that does nothing, and that a plan can name only where the plugin is installed.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

use super::doc::Doc;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Marker;

impl Marker {
    pub const NAME: &str = "hll_approx_distinct_marker";

    pub fn udf() -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::new_from_impl(Self))
    }
}

impl ScalarUDFImpl for Marker {
    fn name(&self) -> &str {
        Self::NAME
    }

    /// Volatile, so that the optimizer does not replace a call by its value.
    fn signature(&self) -> &Signature {
        static SIGNATURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::nullary(Volatility::Volatile));
        &SIGNATURE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(ColumnarValue::Scalar(ScalarValue::from(true)))
    }

    fn documentation(&self) -> Option<&Documentation> {
        const DOC: Doc = Doc {
            description: "Always true. A logical plan names it beside approx_distinct, so that a node without the plugin fails rather than use DataFusion's own.",
            syntax: "hll_approx_distinct_marker()",
            arguments: &[],
            example: "SELECT hll_approx_distinct_marker(); -- true",
        };
        static BUILT: LazyLock<Documentation> = LazyLock::new(|| DOC.build());
        Some(&BUILT)
    }
}
