//! Tells an instant from a local time by where a timestamp with no zone comes from.

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, Operator, TryCast,
};

pub(super) const UTC: &str = "+00:00";

/// DataFusion's functions whose result is one of their arguments.
const KEEP_AN_INSTANT: [&str; 6] = ["coalesce", "greatest", "least", "max", "min", "nvl"];

/// Whether `expr`, if it is a timestamp with no zone, holds an instant in UTC.
pub(super) fn is_instant(mut expr: &Expr, inputs: &[&LogicalPlan]) -> bool {
    let any_is_instant = |args: &[Expr]| args.iter().any(|arg| is_instant(arg, inputs));
    // A sum nests to the left, and may be too long for recursion.
    while let Expr::BinaryExpr(BinaryExpr {
        left,
        op: Operator::Plus | Operator::Minus,
        right,
    }) = expr
    {
        if is_instant(right, inputs) {
            return true;
        }
        expr = left;
    }
    match expr {
        Expr::Alias(alias) => is_instant(&alias.expr, inputs),
        Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) => {
            matches!(field.data_type(), DataType::Timestamp(_, None))
                && converts_to_instant(expr, inputs)
        }
        Expr::ScalarFunction(call) => match (call.name(), &call.args[..]) {
            ("now", _) | ("from_unixtime", [_]) => true,
            (name, [from]) if name.starts_with("to_timestamp") => converts_to_instant(from, inputs),
            (name, [_, formats @ ..]) if name.starts_with("to_timestamp") => {
                let has_offset = |format: &str| {
                    ["%z", "%:z", "%#z", "%+", "%s"]
                        .iter()
                        .any(|field| format.contains(field))
                };
                formats
                    .iter()
                    .all(|format| text_of(format).is_some_and(has_offset))
            }
            // Rounded to a day or more, it is a date, which is compared with the column's own.
            ("date_trunc", [unit, from]) => {
                let is_short =
                    |unit: &str| ["hour", "minute", "second"].contains(&&*unit.to_lowercase());
                text_of(unit).is_some_and(is_short) && is_instant(from, inputs)
            }
            (name, args) => KEEP_AN_INSTANT.contains(&name) && any_is_instant(args),
        },
        Expr::AggregateFunction(call) => {
            KEEP_AN_INSTANT.contains(&call.func.name()) && any_is_instant(&call.params.args)
        }
        Expr::Case(case) => {
            let results = case.when_then_expr.iter().map(|(_, then)| then);
            (results.chain(&case.else_expr)).any(|result| is_instant(result, inputs))
        }
        Expr::Column(column) => inputs.iter().any(|input| names_an_instant(column, input)),
        Expr::ScalarSubquery(query) => column_is_instant(&query.subquery, 0),
        _ => false,
    }
}

/// Whether converting `from` to a timestamp with no zone gives a time in UTC.
fn converts_to_instant(from: &Expr, inputs: &[&LogicalPlan]) -> bool {
    if let Some(text) = text_of(from) {
        return names_its_zone(text);
    }
    match from.get_type(&merge_schema(inputs)) {
        Ok(DataType::Timestamp(_, Some(_))) => true,
        Ok(data_type) if data_type.is_numeric() => true,
        _ => is_instant(from, inputs),
    }
}

fn text_of(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

/// Text that has an offset or a zone is the same instant in whatever zone it is read.
fn names_its_zone(text: &str) -> bool {
    let read_in = |zone: &str| string_to_datetime(&zone.parse::<Tz>().ok()?, text).ok();
    read_in(UTC).is_some_and(|instant| Some(instant) == read_in("+01:00"))
}

fn names_an_instant(column: &Column, plan: &LogicalPlan) -> bool {
    let index = plan.schema().maybe_index_of_column(column);
    index.is_some_and(|index| column_is_instant(plan, index))
}

/// Follows a column down to where it is computed.
pub(super) fn column_is_instant(plan: &LogicalPlan, index: usize) -> bool {
    let (table, field) = plan.schema().qualified_field(index);
    if !matches!(field.data_type(), DataType::Timestamp(_, None)) {
        return false;
    }
    let inputs = plan.inputs();
    match plan {
        LogicalPlan::Projection(projection) => is_instant(&projection.expr[index], &inputs),
        LogicalPlan::Values(values) => {
            let mut cells = values.values.iter().map(|row| &row[index]);
            cells.any(|cell| is_instant(cell, &[]))
        }
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
            inputs.iter().all(|input| column_is_instant(input, index))
        }
        // Other nodes compute a column under the name of its expression, or pass it on.
        _ => {
            let column = Column::new(table.cloned(), field.name());
            let computes_it = |expr: &Expr| expr.schema_name().to_string() == *field.name();
            let mut computed = plan.expressions().into_iter().filter(computes_it);
            computed.any(|expr| is_instant(&expr, &inputs))
                || inputs.iter().any(|input| names_an_instant(&column, input))
        }
    }
}
