//! The analyzer rule that keeps an instant from being read as a local time.
//!
//! In a session with no time zone, DataFusion gives `TIMESTAMPTZ '2026-07-01 12:00:00+00'` and
//! `now()` a type with no zone, and holds their time in UTC. Beside a column in another zone it
//! then reads that time as local to the column, and a filter is hours off. The rule converts such
//! a value to the column's zone first. The type of every result stays as it was.

use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, Operator, TryCast, cast,
};
use datafusion::optimizer::AnalyzerRule;

const UTC: &str = "+00:00";

/// DataFusion's functions whose result is one of their arguments, or that argument rounded down.
const KEEP_AN_INSTANT: [&str; 8] = [
    "coalesce",
    "date_bin",
    "date_trunc",
    "greatest",
    "least",
    "max",
    "min",
    "nvl",
];

/// DataFusion's functions that bring all their arguments to one type.
const MIX_ARGUMENTS: [&str; 5] = ["coalesce", "greatest", "least", "nullif", "nvl"];

/// Must come before DataFusion's type coercion, which adds the wrong conversion.
#[derive(Debug)]
pub(super) struct Instants;

impl AnalyzerRule for Instants {
    fn name(&self) -> &str {
        "hll_instants"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| {
            let inputs: Vec<LogicalPlan> = node.inputs().into_iter().cloned().collect();
            let schema = merge_schema(&node.inputs());
            let scope = Scope {
                inputs: inputs.iter().collect(),
                schema: &schema,
            };
            let names = NamePreserver::new(&node);
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                let converted = expr.transform_up(|expr| scope.convert_operands(expr))?;
                Ok(converted.update_data(|expr| name.restore(expr)))
            })
        })
        .data()
    }
}

/// What the columns in a plan node's expressions refer to.
struct Scope<'a> {
    inputs: Vec<&'a LogicalPlan>,
    schema: &'a DFSchema,
}

impl Scope<'_> {
    /// Converts each operand of `expr` that is an instant to the zone of another operand.
    fn convert_operands(&self, expr: Expr) -> Result<Transformed<Expr>> {
        let mixes_operands = match &expr {
            Expr::BinaryExpr(_) | Expr::Between(_) | Expr::InList(_) | Expr::Case(_) => true,
            Expr::ScalarFunction(call) => MIX_ARGUMENTS.contains(&call.name()),
            _ => false,
        };
        // Finding an instant is cheap. Finding an operand's type visits all of that operand.
        let mut has_instant = false;
        if mixes_operands {
            expr.apply_children(|operand| {
                has_instant |= is_instant(operand, &self.inputs);
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        let Some(zone) = has_instant.then(|| self.operand_zone(&expr)).flatten() else {
            return Ok(Transformed::no(expr));
        };
        expr.map_children(|operand| match operand.get_type(self.schema) {
            Ok(DataType::Timestamp(unit, None)) if is_instant(&operand, &self.inputs) => {
                let in_utc = cast(operand, DataType::Timestamp(unit, Some(UTC.into())));
                let zoned = DataType::Timestamp(unit, Some(Arc::clone(&zone)));
                Ok(Transformed::yes(cast(in_utc, zoned)))
            }
            _ => Ok(Transformed::no(operand)),
        })
    }

    /// The zone of an operand of `expr`, if one has a zone other than UTC.
    fn operand_zone(&self, expr: &Expr) -> Option<Arc<str>> {
        let mut found = None;
        expr.apply_children(|operand| {
            if let Ok(DataType::Timestamp(_, Some(zone))) = operand.get_type(self.schema)
                && ![UTC, "UTC"].contains(&&*zone)
            {
                found.get_or_insert(zone);
            }
            Ok(TreeNodeRecursion::Continue)
        })
        .ok()?;
        found
    }
}

/// Whether `expr`, if it is a timestamp with no zone, holds an instant in UTC.
fn is_instant(mut expr: &Expr, inputs: &[&LogicalPlan]) -> bool {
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
    if let Some(text) = from.as_literal().and_then(|value| value.try_as_str()) {
        return text.is_some_and(names_its_zone);
    }
    match from.get_type(&merge_schema(inputs)) {
        Ok(DataType::Timestamp(_, Some(_))) => true,
        Ok(data_type) if data_type.is_numeric() => true,
        _ => is_instant(from, inputs),
    }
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
fn column_is_instant(plan: &LogicalPlan, index: usize) -> bool {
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
