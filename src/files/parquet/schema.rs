//! One schema for files that spell, order and size their columns differently.

use std::sync::Arc;

use ahash::AHashMap;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory,
};

use crate::files::in_file;
use crate::files::options::column_name;

/// The position of a column. Case and padding matter only if two columns differ in nothing else.
pub fn column_position(schema: &Schema, name: &str) -> Option<usize> {
    position(schema, name, &column_name(name))
}

/// The column named `name`, or else the only one whose [`column_name`] is `plain`.
fn position(schema: &Schema, name: &str, plain: &str) -> Option<usize> {
    schema.index_of(name).ok().or_else(|| {
        let fields = schema.fields().iter().enumerate();
        let mut alike = fields.filter(|(_, field)| column_name(field.name()) == plain);
        let (first, _) = alike.next()?;
        alike.next().is_none().then_some(first)
    })
}

/// The columns of all the `files`, each given by its name and schema.
///
/// A name keeps its spelling if all the files agree on it, and is otherwise put in lower case.
pub fn unite<'a>(files: impl IntoIterator<Item = (&'a str, &'a Schema)>) -> Result<Vec<Field>> {
    let mut fields: Vec<Field> = Vec::new();
    let mut positions = AHashMap::new();
    for (file, schema) in files {
        let names: Vec<_> = (schema.fields().iter())
            .map(|field| column_name(field.name()))
            .collect();
        for (field, plain) in schema.fields().iter().zip(&names) {
            let has_twin = names.iter().filter(|name| *name == plain).count() > 1;
            let key = if has_twin { field.name() } else { plain };
            let at = *positions.entry(key.clone()).or_insert(fields.len());
            // Any file may lack any column.
            let field = Field::new(field.name(), field.data_type().clone(), true);
            let Some(united) = fields.get_mut(at) else {
                fields.push(field);
                continue;
            };
            let Some(both) = wider(united.data_type(), field.data_type()) else {
                return Err(in_file(file)(format!(
                    "its column '{}' is {}, but {} in the files before it; choose some files with a glob",
                    field.name(),
                    field.data_type(),
                    united.data_type()
                )));
            };
            united.set_data_type(both);
            if united.name() != field.name() {
                united.set_name(key);
            }
        }
    }
    Ok(fields)
}

/// A type that holds the values of both, and hashes them as each does.
fn wider(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Dictionary(_, values), other) | (other, Dictionary(_, values)) => wider(values, other)?,
        _ if a.is_string() && b.is_string() => Utf8View,
        _ if a.is_unsigned_integer() && b.is_unsigned_integer() => UInt64,
        // A value that does not fit fails the query that reads it.
        _ if a.is_integer() && b.is_integer() => Int64,
        _ if a.is_floating() && b.is_floating() => Float64,
        (Timestamp(a, zone), Timestamp(b, other)) if zone.is_some() == other.is_some() => {
            Timestamp(*a.max(b), zone.clone())
        }
        _ => {
            let mut merged = Field::new("", a.clone(), true);
            merged.try_merge(&Field::new("", b.clone(), true)).ok()?;
            merged.data_type().clone()
        }
    })
}

/// Points expressions at each file's own spelling of a column.
#[derive(Debug)]
pub(super) struct Respell;

impl PhysicalExprAdapterFactory for Respell {
    fn create(&self, table: SchemaRef, file: SchemaRef) -> Result<Arc<dyn PhysicalExprAdapter>> {
        let mut spellings = AHashMap::new();
        let fields = table.fields().iter().map(|field| {
            let name = field.name();
            let found = position(&file, name, &column_name(name));
            match found.map(|at| file.field(at).name()) {
                Some(spelt) if table.index_of(spelt).is_err() => {
                    spellings.insert(name.clone(), spelt.clone());
                    field.as_ref().clone().with_name(spelt)
                }
                _ => field.as_ref().clone(),
            }
        });
        let respelt = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let then = DefaultPhysicalExprAdapterFactory.create(respelt, file)?;
        Ok(Arc::new(Respelt { spellings, then }))
    }
}

#[derive(Debug)]
struct Respelt {
    spellings: AHashMap<String, String>,
    then: Arc<dyn PhysicalExprAdapter>,
}

impl PhysicalExprAdapter for Respelt {
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let respelt = expr.transform(|expr| {
            let column = expr.downcast_ref::<Column>().and_then(|column| {
                Some(Column::new(
                    self.spellings.get(column.name())?,
                    column.index(),
                ))
            });
            Ok(match column {
                Some(column) => Transformed::yes(Arc::new(column) as _),
                None => Transformed::no(expr),
            })
        });
        self.then.rewrite(respelt.data()?)
    }
}
