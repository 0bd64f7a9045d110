//! `hll_info`: what a sketch says of itself.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Float64Array, Int32Array, Int64Array, StringArray, StructArray,
};
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::Result;

use crate::functions::binary;
use crate::functions::results::failed;
use crate::hll::format::StoredId;
use crate::sketch::Spec;

#[derive(Clone, Copy)]
struct Info {
    spec: Spec,
    layout: &'static str,
    bytes: usize,
}

pub(super) fn fields() -> Fields {
    Fields::from(vec![
        Field::new("format", DataType::Utf8, true),
        Field::new("precision", DataType::Int32, true),
        Field::new("layout", DataType::Utf8, true),
        Field::new("bytes", DataType::Int64, true),
        Field::new("standard_error", DataType::Float64, true),
    ])
}

pub(super) fn describe(name: &str, array: &ArrayRef) -> Result<ArrayRef> {
    let mut infos = vec![None; array.len()];
    StoredId::for_each_run(&binary::rows(array)?, |format, run| {
        for &(row, bytes) in run {
            let header = format.inspect(bytes)?;
            let spec = Spec {
                format,
                params: header.params,
            };
            infos[row] = Some(Info {
                spec,
                layout: header.layout,
                bytes: bytes.len(),
            });
        }
        Ok(())
    })
    .map_err(failed(name))?;

    fn column<A: FromIterator<Option<T>>, T>(
        infos: &[Option<Info>],
        field: fn(Info) -> T,
    ) -> Arc<A> {
        Arc::new(infos.iter().map(|info| info.map(field)).collect())
    }
    let columns: Vec<ArrayRef> = vec![
        column::<StringArray, _>(&infos, |info| info.spec.format()),
        column::<Int32Array, _>(&infos, |info| i32::from(info.spec.precision())),
        column::<StringArray, _>(&infos, |info| info.layout),
        column::<Int64Array, _>(&infos, |info| info.bytes as i64),
        column::<Float64Array, _>(&infos, |info| info.spec.standard_error()),
    ];
    Ok(Arc::new(StructArray::try_new(
        fields(),
        columns,
        array.logical_nulls(),
    )?))
}
