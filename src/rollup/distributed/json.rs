//! The JSON in which a client, the scheduler and the executors tell each other what to read.

use datafusion::common::{Result, exec_datafusion_err};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub fn to_json<T: Serialize>(value: &T) -> Result<String> {
    serde_json::to_string(value)
        .map_err(|error| exec_datafusion_err!("this cannot be sent to a cluster: {error}"))
}

pub fn from_json<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json)
        .map_err(|error| exec_datafusion_err!("a message within the cluster is damaged: {error}"))
}
