//! `cardinality`: of a sketch here, and of anything else by the function that it replaces.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef, Int64Array};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::types::NativeType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};

use super::arguments::on_arrays;
use super::docs;
use crate::functions::results::{failed, signed};
use crate::functions::{binary, signature};
use crate::hll::format::StoredId;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cardinality {
    previous: Option<Arc<ScalarUDF>>,
    signature: Signature,
}

impl Cardinality {
    pub const NAME: &str = "cardinality";

    /// The function that adds sketches to `previous`. Wrapping it again changes nothing.
    pub fn wrapping(previous: Option<Arc<ScalarUDF>>) -> Arc<ScalarUDF> {
        let mut signature = signature::with_example(&[NativeType::Binary], Volatility::Immutable);
        if let Some(previous) = &previous {
            if previous.inner().is::<Self>() {
                return Arc::clone(previous);
            }
            signature.volatility = previous.signature().volatility;
        }
        Arc::new(ScalarUDF::new_from_impl(Self {
            previous,
            signature,
        }))
    }

    /// The previous function, if these arguments are its business.
    fn delegate(&self, types: &[DataType]) -> Result<Option<&ScalarUDF>> {
        match (types, self.previous.as_deref()) {
            ([only], _) if binary::is_binary(only) => Ok(None),
            (_, Some(previous)) => coerced_for(previous, types).map(|_| Some(previous)),
            ([only], None) => binary::expect_sketch(Self::NAME, only).map(|()| None),
            (_, None) => plan_err!("{}: expected 1 argument, found {}", Self::NAME, types.len()),
        }
    }
}

/// The types that the previous function wants in place of `types`.
fn coerced_for(previous: &ScalarUDF, types: &[DataType]) -> Result<Vec<DataType>> {
    let field = |data_type: &DataType| Arc::new(Field::new("", data_type.clone(), true));
    let fields: Vec<FieldRef> = types.iter().map(field).collect();
    match fields_with_udf(&fields, previous) {
        Ok(coerced) => Ok(types_of(&coerced)),
        Err(_) => {
            let found: Vec<_> = types.iter().map(DataType::to_string).collect();
            plan_err!(
                "{}: expected a sketch in a binary type, an array or a map, found ({})",
                Cardinality::NAME,
                found.join(", ")
            )
        }
    }
}

fn types_of(fields: &[FieldRef]) -> Vec<DataType> {
    fields
        .iter()
        .map(|field| field.data_type().clone())
        .collect()
}

fn count(sketches: &dyn Array) -> Result<ArrayRef> {
    let mut counts = vec![0; sketches.len()];
    StoredId::for_each_run(&binary::rows(sketches)?, |format, run| {
        format.count_all(run, &mut counts)
    })
    .map_err(failed(Cardinality::NAME))?;
    let counts = counts.into_iter().map(signed);
    Ok(Arc::new(Int64Array::new(
        counts.collect(),
        sketches.logical_nulls(),
    )))
}

impl ScalarUDFImpl for Cardinality {
    fn name(&self) -> &str {
        Self::NAME
    }

    /// Left with the previous function, an alias would bring it back whenever a session's state
    /// is rebuilt.
    fn aliases(&self) -> &[String] {
        self.previous
            .as_ref()
            .map_or(&[], |previous| previous.aliases())
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Wrong types are left for `return_type`, whose errors reach the user unwrapped.
    fn coerce_types(&self, arg_types: &[DataType]) -> Result<Vec<DataType>> {
        match self.delegate(arg_types) {
            Ok(Some(previous)) => coerced_for(previous, arg_types),
            _ => Ok(arg_types.to_vec()),
        }
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        self.delegate(arg_types)?
            .map_or(Ok(DataType::Int64), |previous| {
                previous.return_type(arg_types)
            })
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        match self.delegate(&types_of(args.arg_fields))? {
            Some(previous) => previous.return_field_from_args(args),
            None => Ok(Arc::new(Field::new(Self::NAME, DataType::Int64, true))),
        }
    }

    fn simplify(&self, args: Vec<Expr>, info: &SimplifyContext) -> Result<ExprSimplifyResult> {
        let types: Result<Vec<_>> = args.iter().map(|arg| info.get_data_type(arg)).collect();
        match types.and_then(|types| self.delegate(&types)) {
            Ok(Some(previous)) => previous.simplify(args, info),
            _ => Ok(ExprSimplifyResult::Original(args)),
        }
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        match self.delegate(&types_of(&args.arg_fields))? {
            Some(previous) => previous.invoke_with_args(args),
            None => on_arrays(&args.args, |arrays| count(&arrays[0])),
        }
    }

    fn documentation(&self) -> Option<&Documentation> {
        static DOC: LazyLock<Documentation> = LazyLock::new(|| docs::CARDINALITY.build());
        Some(&DOC)
    }
}
