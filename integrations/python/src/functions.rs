//! The functions as they cross FFI: with the methods that it calls, and no panics.

use std::sync::Arc;

use datafusion_hll::datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion_hll::datafusion::common::Result;
use datafusion_hll::datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion_hll::datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion_hll::datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, GroupsAccumulator, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use crate::accumulators::Guarded;
use crate::guard::guarded;

/// The methods that both kinds of function have.
macro_rules! typing {
    () => {
        fn name(&self) -> &str {
            self.0.name()
        }

        fn signature(&self) -> &Signature {
            self.0.signature()
        }

        fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
            guarded(self.name(), || self.0.coerce_types(types))
        }

        fn return_type(&self, types: &[DataType]) -> Result<DataType> {
            guarded(self.name(), || self.0.return_type(types))
        }
    };
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Scalar(pub Arc<ScalarUDF>);

impl ScalarUDFImpl for Scalar {
    typing!();

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        guarded(self.name(), || self.0.return_field_from_args(args))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        guarded(self.name(), || self.0.invoke_with_args(args))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Aggregate(pub Arc<AggregateUDF>);

impl AggregateUDFImpl for Aggregate {
    typing!();

    /// Even a count is. `default_value` does not cross, so DataFusion fills in NULL for it.
    fn is_nullable(&self) -> bool {
        true
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        guarded(self.name(), || self.0.state_fields(args))
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Guarded::new(self.name(), || self.0.accumulator(args))?)
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let create = || self.0.create_sliding_accumulator(args);
        Ok(Guarded::new(self.name(), create)?)
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        self.0.groups_accumulator_supported(args)
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        let create = || self.0.create_groups_accumulator(args);
        Ok(Guarded::new(self.name(), create)?)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.0.order_sensitivity()
    }
}
