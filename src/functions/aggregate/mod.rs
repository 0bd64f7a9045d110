//! `approx_set`, `merge` and `approx_distinct`, as DataFusion sees them.

mod aggregation;
mod grouped;
mod single;
mod sliding;

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, Documentation, GroupsAccumulator,
    ReversedUDAF, Signature, Volatility, udaf_default_window_function_schema_name,
};

use super::hashing::Hasher;
use super::{Constant, Doc, SIZE_ARGUMENT, SKETCH_ARGUMENT, binary};
use crate::format::Table;
use crate::sketch::Spec;
use aggregation::{Aggregation, Input, Output};

/// The standard error of DataFusion's own `approx_distinct`: precision 14.
pub(crate) const DEFAULT_COUNT_ERROR: f64 = 0.008125;

/// The sketch of each group of `table`, as `merge` would give them.
pub(super) fn into_sketches(name: &'static str, mut table: Table) -> Result<ArrayRef> {
    let groups = table.len();
    Aggregation {
        name,
        input: Input::Sketches,
        output: Output::Sketch,
    }
    .take_results(&mut table, groups)
}

/// One of the aggregate functions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Aggregate {
    ApproxSet,
    Merge,
    ApproxDistinct,
    /// `approx_distinct` under a name of its own. A serialized plan finds functions by name, and
    /// on a node without the plugin the usual name would silently find DataFusion's.
    HllApproxDistinct,
    /// The same, for a call whose second argument was not written but comes from the setting.
    HllApproxDistinctBySetting,
}

impl Aggregate {
    pub const ALL: [Self; 5] = [
        Self::ApproxSet,
        Self::Merge,
        Self::ApproxDistinct,
        Self::HllApproxDistinct,
        Self::HllApproxDistinctBySetting,
    ];

    pub fn udf(self) -> Arc<AggregateUDF> {
        Arc::new(AggregateUDF::new_from_impl(self))
    }

    /// Which of these `function` is, if any.
    pub fn of(function: &AggregateUDF) -> Option<Self> {
        function.inner().downcast_ref().copied()
    }

    /// The name in messages.
    pub fn label(self) -> &'static str {
        match self {
            Self::ApproxSet => "approx_set",
            Self::Merge => "merge",
            Self::ApproxDistinct | Self::HllApproxDistinct | Self::HllApproxDistinctBySetting => {
                "approx_distinct"
            }
        }
    }

    /// The optional second argument.
    pub fn constant(self) -> Option<Constant> {
        match self {
            Self::ApproxSet => Some(Constant::ErrorOrSpec),
            Self::Merge => None,
            Self::ApproxDistinct | Self::HllApproxDistinct | Self::HllApproxDistinctBySetting => {
                Some(Constant::Error)
            }
        }
    }

    fn output(self) -> Output {
        match self {
            Self::ApproxSet | Self::Merge => Output::Sketch,
            Self::ApproxDistinct | Self::HllApproxDistinct | Self::HllApproxDistinctBySetting => {
                Output::Count
            }
        }
    }

    /// Fails if the function does not take a first argument of this type.
    fn input(self, data_type: &DataType, spec: Option<Spec>) -> Result<Input> {
        let name = self.label();
        Ok(match self {
            Self::ApproxSet => Input::Values(Hasher::for_storing(
                name,
                spec.unwrap_or_default(),
                data_type,
            )?),
            Self::Merge => binary::expect_sketch(name, data_type).map(|()| Input::Sketches)?,
            Self::ApproxDistinct | Self::HllApproxDistinct | Self::HllApproxDistinctBySetting => {
                let default = || Constant::Error.read(name, &DEFAULT_COUNT_ERROR.into(), None);
                let precision = spec.map_or_else(default, Ok)?.precision();
                Input::Values(Hasher::for_counting(name, precision, data_type)?)
            }
        })
    }

    fn aggregation(self, args: &AccumulatorArgs) -> Result<Aggregation> {
        let name = self.label();
        let mut spec = None;
        if let (Some(constant), Some(argument)) = (self.constant(), args.exprs.get(1)) {
            // Later stages see no arguments, so the value has to come from the expression.
            let options = RecordBatchOptions::new().with_row_count(Some(0));
            let nothing =
                RecordBatch::try_new_with_options(Arc::new(Schema::empty()), vec![], &options)?;
            let Ok(ColumnarValue::Scalar(value)) = argument.evaluate(&nothing) else {
                return Err(constant.varies(name));
            };
            spec = Some(constant.read(name, &value, None)?);
        }
        let input = self.input(args.expr_fields[0].data_type(), spec)?;
        Ok(Aggregation {
            name,
            input,
            output: self.output(),
        })
    }
}

impl AggregateUDFImpl for Aggregate {
    fn name(&self) -> &str {
        match self {
            Self::HllApproxDistinct => "hll_approx_distinct",
            Self::HllApproxDistinctBySetting => "hll_approx_distinct_by_setting",
            _ => self.label(),
        }
    }

    /// A lowered call keeps the name that it was written with. Otherwise it gets an alias, and
    /// DataFusion mishandles an aliased window call beside one without.
    fn window_function_schema_name(&self, params: &WindowFunctionParams) -> Result<String> {
        let mut written = params.clone();
        if *self == Self::HllApproxDistinctBySetting {
            written.args.truncate(1);
        }
        let function = if self.output() == Output::Count {
            &Self::ApproxDistinct
        } else {
            self
        };
        udaf_default_window_function_schema_name(function, &written)
    }

    fn signature(&self) -> &Signature {
        static SIGNATURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::user_defined(Volatility::Immutable));
        &SIGNATURE
    }

    /// Nothing is cast. Types are checked by `return_type`, whose errors reach the user unwrapped.
    fn coerce_types(&self, arg_types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(arg_types.to_vec())
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        let name = self.label();
        match (arg_types, self.constant()) {
            ([_], _) => {}
            ([_, second], Some(constant)) => constant.check_type(name, second)?,
            (_, Some(_)) => {
                return plan_err!(
                    "{name}: expected 1 or 2 arguments, found {}",
                    arg_types.len()
                );
            }
            (_, None) => {
                return plan_err!("{name}: expected 1 argument, found {}", arg_types.len());
            }
        }
        self.input(&arg_types[0], None)?;
        Ok(match self.output() {
            Output::Sketch => binary::SKETCH,
            Output::Count => DataType::UInt64,
        })
    }

    fn is_nullable(&self) -> bool {
        self.output() == Output::Sketch
    }

    fn default_value(&self, _: &DataType) -> Result<ScalarValue> {
        Ok(match self.output() {
            Output::Sketch => ScalarValue::BinaryView(None),
            Output::Count => ScalarValue::UInt64(Some(0)),
        })
    }

    /// `LargeBinary`, because one array holds the states of all the groups of a partition.
    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let name = format_state_name(args.name, "sketch");
        Ok(vec![Arc::new(Field::new(
            name,
            DataType::LargeBinary,
            true,
        ))])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(single::Single::new(self.aggregation(&args)?)))
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(sliding::Sliding::new(self.aggregation(&args)?)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(grouped::Grouped::new(self.aggregation(&args)?)))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn documentation(&self) -> Option<&Documentation> {
        static DOCS: LazyLock<[Documentation; Aggregate::ALL.len()]> =
            LazyLock::new(|| Aggregate::ALL.map(|f| f.doc().build()));
        Some(&DOCS[*self as usize])
    }
}

impl Aggregate {
    fn doc(self) -> Doc {
        let count = Doc {
            description: "Estimates the number of distinct values that are not NULL; 0 over no values.",
            syntax: "approx_distinct(x [, e])",
            arguments: &[
                ("x", "The values, of any type."),
                (
                    "e",
                    "A constant standard error, from 0.0040625 to 0.26. The default is the setting hll.approx_distinct_error.",
                ),
            ],
            example: "SELECT approx_distinct(x) FROM (VALUES (1), (2), (2)) AS t(x); -- 2",
        };
        match self {
            Self::ApproxSet => Doc {
                description: "The HyperLogLog sketch of the values that are not NULL; NULL over no values.",
                syntax: "approx_set(x [, e | spec])",
                arguments: &[
                    (
                        "x",
                        "The values: numbers, text, binary, booleans, dates or times.",
                    ),
                    SIZE_ARGUMENT,
                ],
                example: "SELECT cardinality(approx_set(x)) FROM (VALUES (1), (2), (2)) AS t(x); -- 2",
            },
            Self::Merge => Doc {
                description: "The union of the sketches, at the lowest precision among those that are not empty; NULL over no sketches.",
                syntax: "merge(sketch)",
                arguments: &[SKETCH_ARGUMENT],
                example: "SELECT cardinality(merge(s)) FROM (SELECT approx_set(x) AS s FROM (VALUES (1), (2)) AS t(x) GROUP BY x); -- 2",
            },
            Self::ApproxDistinct => count,
            Self::HllApproxDistinctBySetting => Doc {
                description: "What approx_distinct becomes in a plan when its error is that of the setting.",
                syntax: "hll_approx_distinct_by_setting(x, e)",
                ..count
            },
            Self::HllApproxDistinct => Doc {
                description: "What approx_distinct becomes in a plan, so that a node without the plugin fails rather than use DataFusion's own.",
                syntax: "hll_approx_distinct(x [, e])",
                ..count
            },
        }
    }
}
