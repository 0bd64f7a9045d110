//! Follows a query's expressions back to the columns of `source`.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder};

use super::plan::UnboundSource;
use super::value_type::ValueType;

/// What `expr` stands for, once the names that subqueries gave it are undone, and its casts too if
/// `through_casts`. A column in the result is one of `source`. `None` if it comes from another table.
pub(super) fn origin<'a>(
    expr: &'a Expr,
    plan: &'a LogicalPlan,
    through_casts: bool,
) -> Option<Expr> {
    let column = match expr {
        Expr::Alias(alias) => return origin(&alias.expr, plan, through_casts),
        Expr::Cast(cast) if through_casts => return origin(&cast.expr, plan, through_casts),
        Expr::Column(column) => column,
        other => return Some(other.clone()),
    };
    let at = plan.schema().maybe_index_of_column(column)?;
    match plan {
        LogicalPlan::TableScan(_) => UnboundSource::is_scanned_by(plan).then(|| expr.clone()),
        LogicalPlan::Projection(projection) => {
            origin(&projection.expr[at], &projection.input, through_casts)
        }
        LogicalPlan::SubqueryAlias(alias) => {
            let inner = Expr::Column(alias.input.schema().qualified_field(at).into());
            origin(&inner, &alias.input, through_casts)
        }
        LogicalPlan::Filter(_) | LogicalPlan::Join(_) => plan
            .inputs()
            .into_iter()
            .find_map(|input| origin(expr, input, through_casts)),
        _ => None,
    }
}

/// Whether the value of `expr` over `plan` may depend on another table than `source`.
pub(super) fn may_read_lookup(expr: &Expr, plan: &LogicalPlan) -> bool {
    let reads = |expr: &Expr| {
        Ok(match expr {
            Expr::Column(column) => plan
                .schema()
                .maybe_index_of_column(column)
                .is_none_or(|at| column_may_read_lookup(at, plan)),
            other => matches!(
                other,
                Expr::ScalarSubquery(_)
                    | Expr::InSubquery(_)
                    | Expr::Exists(_)
                    | Expr::SetComparison(_)
            ),
        })
    };
    expr.exists(reads).unwrap_or(true)
}

fn column_may_read_lookup(at: usize, plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::TableScan(_) => !UnboundSource::is_scanned_by(plan),
        LogicalPlan::Projection(projection) => {
            may_read_lookup(&projection.expr[at], &projection.input)
        }
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) => {
            column_may_read_lookup(at, plan.inputs()[0])
        }
        LogicalPlan::Unnest(unnest) => {
            column_may_read_lookup(unnest.dependency_indices[at], &unnest.input)
        }
        LogicalPlan::Join(_) => {
            let column = Expr::Column(plan.schema().qualified_field(at).into());
            plan.inputs()
                .into_iter()
                .all(|input| may_read_lookup(&column, input))
        }
        _ => true,
    }
}

/// The columns of `source` that it takes to compute `exprs` over `rows`. A struct has only the fields
/// that are used.
pub fn columns_read(
    state: &SessionState,
    rows: &LogicalPlan,
    exprs: Vec<Expr>,
) -> Result<BTreeMap<String, ValueType>> {
    let named = exprs
        .into_iter()
        .enumerate()
        .map(|(at, expr)| expr.alias(format!("__hll_{at}")));
    let plan = state.optimize(
        &LogicalPlanBuilder::from(rows.clone())
            .project(named)?
            .build()?,
    )?;
    let (mut columns, mut paths) = (BTreeMap::new(), Vec::new());
    let item_fields = fields_taken(&plan)?;
    plan.apply_with_subqueries(|node| {
        if UnboundSource::is_scanned_by(node) {
            let fields = node.schema().fields().iter();
            columns.extend(fields.filter_map(|field| {
                Some((field.name().clone(), ValueType::of(field.data_type())?))
            }));
        }
        node.apply_expressions(|expr| match (node, expr) {
            // This only passes the column on under its name.
            (LogicalPlan::Projection(_), Expr::Column(_)) => Ok(TreeNodeRecursion::Continue),
            _ => expr.apply(|expr| {
                let path = field_path(expr);
                let next = if path.is_some() {
                    TreeNodeRecursion::Jump
                } else {
                    TreeNodeRecursion::Continue
                };
                paths.extend(path);
                Ok(next)
            }),
        })
    })?;
    for (name, value_type) in &mut columns {
        if let Some(names) = &item_fields {
            keep_item_fields(value_type, names, false);
        }
        keep_fields(
            value_type,
            &below(&paths.iter().map(Vec::as_slice).collect::<Vec<_>>(), name),
        );
    }
    Ok(columns)
}

/// The column and the fields in it that `expr` names, as `context['app']['id']` does.
fn field_path(expr: &Expr) -> Option<Vec<String>> {
    match expr {
        Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => {
            Some(vec![column.name.clone()])
        }
        Expr::ScalarFunction(call) if call.name() == "get_field" => {
            let (base, fields) = call.args.split_first()?;
            let mut path = field_path(base)?;
            for field in fields {
                path.push(field.as_literal()?.try_as_str()??.to_owned());
            }
            Some(path)
        }
        _ => None,
    }
}

/// The rest of each of the `paths` that starts with `name`.
fn below<'a>(paths: &[&'a [String]], name: &str) -> Vec<&'a [String]> {
    let split = paths.iter().filter_map(|path| path.split_first());
    split
        .filter(|(first, _)| *first == name)
        .map(|(_, rest)| rest)
        .collect()
}

/// Drops the fields of a struct that none of the `paths` leads to. An empty path uses all of it.
fn keep_fields(value_type: &mut ValueType, paths: &[&[String]]) {
    if let ValueType::Struct(fields) = value_type
        && !paths.is_empty()
        && paths.iter().all(|path| !path.is_empty())
    {
        fields.retain_mut(|(name, of)| {
            let own = below(paths, name);
            keep_fields(of, &own);
            !own.is_empty()
        });
    }
}

/// The names of all the fields that `plan` takes from structs. `None` if it does anything else with a
/// struct, such as comparing it or casting it to text.
fn fields_taken(plan: &LogicalPlan) -> Result<Option<BTreeSet<String>>> {
    let (mut names, mut uses_whole) = (BTreeSet::new(), false);
    plan.apply_with_subqueries(|node| {
        let schema = merge_schema(&node.inputs());
        let is_nested = |expr: &Expr| expr.get_type(&schema).is_ok_and(|of| has_struct(&of));
        uses_whole |= match node {
            LogicalPlan::Unnest(unnest) => !unnest.struct_type_columns.is_empty(),
            LogicalPlan::Projection(_) => false,
            other => other.expressions().iter().any(is_nested),
        };
        node.apply_expressions(|expr| {
            expr.apply(|expr| match expr {
                Expr::ScalarFunction(call) if call.name() == "get_field" => {
                    names.extend(
                        call.args
                            .iter()
                            .filter_map(|arg| Some(arg.as_literal()?.try_as_str()??.to_owned())),
                    );
                    Ok(TreeNodeRecursion::Continue)
                }
                Expr::ScalarFunction(call)
                    if matches!(
                        call.name(),
                        "array_element" | "array_length" | "cardinality"
                    ) =>
                {
                    Ok(TreeNodeRecursion::Continue)
                }
                Expr::Alias(_) | Expr::IsNull(_) | Expr::IsNotNull(_) => {
                    Ok(TreeNodeRecursion::Continue)
                }
                other => other.apply_children(|child| {
                    uses_whole |= is_nested(child);
                    Ok(TreeNodeRecursion::Continue)
                }),
            })
        })
    })?;
    Ok((!uses_whole).then_some(names))
}

fn has_struct(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) => has_struct(item.data_type()),
        other => other.is_nested(),
    }
}

/// Drops the fields of structs within lists that are not among `names`. A path cannot be followed
/// through `unnest`, so any field of such a name stays.
fn keep_item_fields(value_type: &mut ValueType, names: &BTreeSet<String>, is_in_list: bool) {
    match value_type {
        ValueType::List(item) => keep_item_fields(item, names, true),
        ValueType::Struct(fields) => {
            if is_in_list && fields.iter().any(|(name, _)| names.contains(name)) {
                fields.retain(|(name, _)| names.contains(name));
            }
            fields
                .iter_mut()
                .for_each(|(_, of)| keep_item_fields(of, names, is_in_list));
        }
        _ => {}
    }
}
