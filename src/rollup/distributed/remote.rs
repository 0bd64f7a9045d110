//! Makes the tables that a client sends to the scheduler in place of those it would read itself.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{SchemaRef, UInt64Type};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::common::{Result, internal_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::prelude::{SessionConfig, SessionContext};

use super::hash_reader::HashReader;
use super::parts::FileToRead;
use super::reading::Reader;
use super::source_reader::SourceReader;
use super::table::RemoteTable;
use super::table_reader::TableReader;
use crate::files::{ColumnType, ParquetFile};
use crate::rollup::ledger::ReadHash;
use crate::rollup::source::{Body, LargeFile, SourceScan};
use crate::rollup::table::SketchTable;

/// The `source` of a rollup, whose inputs are all files.
pub fn remote_source(config: &SessionConfig, scan: &SourceScan) -> Result<Arc<dyn TableProvider>> {
    let files = scan.inputs.iter().map(|input| match &input.body {
        Body::Parquet(parquet) => Ok(FileToRead {
            file: &parquet.file,
            parquet: Some(parquet),
        }),
        Body::Text(file, _) => Ok(FileToRead {
            file,
            parquet: None,
        }),
        Body::Frame(_) => internal_err!("{} is read by the client", input.name),
    });
    let files = files.collect::<Result<Vec<_>>>()?;
    let reader = Reader::Source(SourceReader::of(scan));
    Ok(Arc::new(RemoteTable::new(
        config,
        reader,
        Arc::clone(&scan.schema),
        &files,
    )?))
}

/// The hash of each of `files`, taken on the cluster, or `None` if only a part of that result came back.
pub async fn remote_hashes(
    session: &SessionContext,
    files: &[LargeFile<'_>],
) -> Result<Option<Vec<ReadHash>>> {
    let (mut to_read, mut hashes, mut groups_left) = (Vec::new(), Vec::new(), 0);
    for large in files {
        let (parquet, columns) = large.parquet.clone().unzip();
        groups_left += parquet.map_or(1, |parquet| parquet.metadata.num_row_groups() as i64);
        to_read.push(FileToRead {
            file: large.file,
            parquet,
        });
        hashes.push(ReadHash { columns, sum: 0 });
    }
    let reader = Reader::Hashes(HashReader {
        columns: hashes.iter().map(|hash| hash.columns.clone()).collect(),
    });
    let table = RemoteTable::new(
        &session.copied_config(),
        reader,
        HashReader::schema(),
        &to_read,
    )?;
    for batch in session.read_table(Arc::new(table))?.collect().await? {
        let [file, groups, sum] =
            [0, 1, 2].map(|at| batch.column(at).as_primitive::<UInt64Type>().values());
        for row in 0..batch.num_rows() {
            let hash = &mut hashes[file[row] as usize];
            hash.sum = hash.sum.wrapping_add(sum[row]);
            groups_left -= groups[row] as i64;
        }
    }
    Ok(Some(hashes).filter(|_| groups_left == 0))
}

/// Parquet files as a table with this `schema`, which ends with the columns that their `folders` give.
pub fn remote_files(
    config: &SessionConfig,
    files: &[ParquetFile],
    folders: Vec<(String, ColumnType)>,
    schema: SchemaRef,
) -> Result<Arc<dyn TableProvider>> {
    let files = files.iter().map(|parquet| FileToRead {
        file: &parquet.file,
        parquet: Some(parquet),
    });
    let reader = Reader::Table(TableReader { folders });
    Ok(Arc::new(RemoteTable::new(
        config,
        reader,
        schema,
        &Vec::from_iter(files),
    )?))
}

/// An optimized query in which each scan of a [`SketchTable`] names the partitions that it needs now.
pub async fn with_listed_partitions(
    plan: LogicalPlan,
    session: &dyn Session,
) -> Result<LogicalPlan> {
    let mut scans = Vec::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            scans.push(scan.clone());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    let mut listed = Vec::new();
    for scan in scans {
        let provider = source_as_provider(&scan.source).ok();
        if let Some(table) = provider
            .as_ref()
            .and_then(|table| table.downcast_ref::<SketchTable>())
        {
            let files = table
                .files(session, &unnormalize_cols(scan.filters.clone()))
                .await?;
            let remote = remote_files(
                session.config(),
                &files,
                table.definition().folders(),
                table.schema(),
            )?;
            listed.push((scan, provider_as_source(remote)));
        }
    }
    plan.transform_up_with_subqueries(|mut node| {
        if let LogicalPlan::TableScan(scan) = &mut node
            && let Some((_, remote)) = listed.iter().find(|(other, _)| {
                Arc::ptr_eq(&other.source, &scan.source) && other.filters == scan.filters
            })
        {
            // The conditions also stand in a filter above the scan.
            (scan.source, scan.filters) = (Arc::clone(remote), Vec::new());
            return Ok(Transformed::yes(node));
        }
        Ok(Transformed::no(node))
    })
    .data()
}
