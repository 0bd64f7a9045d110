//! Ballista's codecs, extended by the table and the node that read a rollup's or a count's files.
//! Functions need none, as they are found by name.

use std::sync::Arc;

use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion_hll::cluster;
use datafusion_hll::datafusion::arrow::datatypes::SchemaRef;
use datafusion_hll::datafusion::catalog::TableProvider;
use datafusion_hll::datafusion::common::{Result, TableReference, not_impl_err};
use datafusion_hll::datafusion::datasource::file_format::FileFormatFactory;
use datafusion_hll::datafusion::execution::TaskContext;
use datafusion_hll::datafusion::logical_expr::{Extension, LogicalPlan};
use datafusion_hll::datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use crate::workarounds::tasks::prepare;

type Plan = Arc<dyn ExecutionPlan>;

/// From the client to the scheduler.
#[derive(Debug, Default)]
pub struct Tables(BallistaLogicalExtensionCodec);

impl LogicalExtensionCodec for Tables {
    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        match cluster::encode_table(table.as_ref()) {
            Some(bytes) => bytes.map(|bytes| out.extend(bytes)),
            None => not_impl_err!(
                "{name} cannot be sent to a cluster, which reads only files; COPY it to Parquet first"
            ),
        }
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        ctx: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        cluster::decode_table(bytes)
            .unwrap_or_else(|| self.0.try_decode_table_provider(bytes, name, schema, ctx))
    }

    fn try_encode(&self, node: &Extension, out: &mut Vec<u8>) -> Result<()> {
        self.0.try_encode(node, out)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        ctx: &TaskContext,
    ) -> Result<Extension> {
        self.0.try_decode(bytes, inputs, ctx)
    }

    fn try_encode_file_format(
        &self,
        out: &mut Vec<u8>,
        format: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.0.try_encode_file_format(out, format)
    }

    fn try_decode_file_format(
        &self,
        bytes: &[u8],
        ctx: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.0.try_decode_file_format(bytes, ctx)
    }
}

/// From the scheduler to an executor.
#[derive(Debug, Default)]
pub struct Tasks(BallistaPhysicalExtensionCodec);

impl PhysicalExtensionCodec for Tasks {
    fn try_encode(
        &self,
        node: Plan,
        out: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        match cluster::encode_node(node.as_ref()) {
            Some(bytes) => bytes.map(|bytes| out.extend(bytes)),
            None => self.0.try_encode(node, out, converter),
        }
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        ctx: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        cluster::decode_node(bytes, inputs)
            .unwrap_or_else(|| prepare(self.0.try_decode(bytes, inputs, ctx, converter)?, ctx))
    }
}
