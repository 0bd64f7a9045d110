//! Lets serde write a schema, as an Arrow stream with no batches.

use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use serde::{Deserialize, Deserializer, Serializer, de, ser};

pub fn serialize<S: Serializer>(schema: &SchemaRef, to: S) -> Result<S::Ok, S::Error> {
    let bytes = StreamWriter::try_new(Vec::new(), schema).and_then(StreamWriter::into_inner);
    to.serialize_str(&BASE64_STANDARD.encode(bytes.map_err(ser::Error::custom)?))
}

pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<SchemaRef, D::Error> {
    let bytes = BASE64_STANDARD.decode(String::deserialize(from)?);
    let bytes = bytes.map_err(de::Error::custom)?;
    let stream = StreamReader::try_new(bytes.as_slice(), None);
    Ok(stream.map_err(de::Error::custom)?.schema())
}
