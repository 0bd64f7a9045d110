//! The table and the plan node as bytes: a line that names the release, and then JSON.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::utils::take_function_args;
use datafusion::common::{Result, exec_err};
use datafusion::physical_plan::ExecutionPlan;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::exec::ReadExec;
use super::json::{from_json, to_json};
use super::table::RemoteTable;

const MARK: &str = "datafusion-hll ";
const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// The bytes of a table, if it is ours.
pub fn encode_table(table: &dyn TableProvider) -> Option<Result<Vec<u8>>> {
    table.downcast_ref::<RemoteTable>().map(encode)
}

/// The table, if the bytes are ours.
pub fn decode_table(bytes: &[u8]) -> Option<Result<Arc<dyn TableProvider>>> {
    Some(decode::<RemoteTable>(bytes)?.map(|table| Arc::new(table) as _))
}

/// The bytes of a node without its input, if it is ours.
pub fn encode_node(node: &dyn ExecutionPlan) -> Option<Result<Vec<u8>>> {
    let node = node.downcast_ref::<ReadExec>()?;
    Some(encode(&(node.reading.as_ref(), &node.columns)))
}

/// The node, if the bytes are ours.
pub fn decode_node(
    bytes: &[u8],
    inputs: &[Arc<dyn ExecutionPlan>],
) -> Option<Result<Arc<dyn ExecutionPlan>>> {
    Some(decode(bytes)?.and_then(|(reading, columns)| {
        let [parts] = take_function_args("HllReadExec", inputs)?;
        Ok(Arc::new(ReadExec::new(
            Arc::new(reading),
            columns,
            Arc::clone(parts),
        )?) as _)
    }))
}

fn encode<T: Serialize>(value: &T) -> Result<Vec<u8>> {
    Ok(format!("{MARK}{RELEASE}\n{}", to_json(value)?).into_bytes())
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<Result<T>> {
    let text = str::from_utf8(bytes).ok()?.strip_prefix(MARK)?;
    Some(match text.split_once('\n')? {
        (RELEASE, json) => from_json(json.as_bytes()),
        (other, _) => exec_err!(
            "the plan is from datafusion-hll {other}, and this process has {RELEASE}; run one release throughout"
        ),
    })
}
