//! A session that tests can query without `async`.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::catalog::MemTable;
use datafusion::error::Result;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use tokio::runtime::Runtime;

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    RUNTIME.block_on(future)
}

pub struct Engine(pub SessionContext);

impl Engine {
    pub fn new() -> Self {
        Self::with(3, 8192, None)
    }

    pub fn with(partitions: usize, batch_size: usize, memory_limit: Option<usize>) -> Self {
        let config = SessionConfig::new()
            .with_information_schema(true)
            .with_target_partitions(partitions)
            .with_batch_size(batch_size);
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(bytes) = memory_limit {
            runtime = runtime.with_memory_pool(Arc::new(FairSpillPool::new(bytes)));
        }
        let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap());
        datafusion_hll::install(&ctx).unwrap();
        Self(ctx)
    }

    /// Makes `t` a table of these batches, dealt out to `partitions`.
    pub fn load_batches(&self, batches: Vec<RecordBatch>, partitions: usize) {
        let schema = batches[0].schema();
        let mut dealt = vec![Vec::new(); partitions];
        for (number, batch) in batches.into_iter().enumerate() {
            dealt[number % partitions].push(batch);
        }
        self.0.deregister_table("t").unwrap();
        self.0
            .register_table("t", Arc::new(MemTable::try_new(schema, dealt).unwrap()))
            .unwrap();
    }

    /// Makes `t` a table of these columns, cut and dealt out as the session is configured.
    pub fn load(&self, columns: Vec<(&str, ArrayRef)>) {
        let nullable = columns.into_iter().map(|(name, array)| (name, array, true));
        let all = RecordBatch::try_from_iter_with_nullable(nullable).unwrap();
        let config = self.0.copied_config();
        let (rows, size) = (all.num_rows(), config.batch_size());
        let batches = (0..rows.max(1))
            .step_by(size)
            .map(|at| all.slice(at, size.min(rows - at)));
        self.load_batches(batches.collect(), config.target_partitions());
    }

    pub fn run(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        block_on(async { self.0.sql(sql).await?.collect().await })
    }

    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<Vec<String>> {
        match self.run(sql) {
            Ok(batches) => as_text(&batches),
            Err(error) => panic!("{sql}: {error}"),
        }
    }

    /// The whole result, with spaces between cells and a line for each row.
    #[track_caller]
    pub fn text(&self, sql: &str) -> String {
        let rows: Vec<_> = self.rows(sql).iter().map(|row| row.join(" ")).collect();
        rows.join("\n")
    }
}

/// Cells as text: binary as hex, and NULL as `NULL`.
pub fn as_text(batches: &[RecordBatch]) -> Vec<Vec<String>> {
    let cell = |column: &ArrayRef, row| match column.as_binary_view_opt() {
        _ if column
            .logical_nulls()
            .is_some_and(|nulls| nulls.is_null(row)) =>
        {
            "NULL".to_owned()
        }
        Some(bytes) => crate::support::hex(bytes.value(row)),
        None => array_value_to_string(column, row).unwrap(),
    };
    let rows = |batch: &RecordBatch| -> Vec<Vec<String>> {
        (0..batch.num_rows())
            .map(|row| {
                batch
                    .columns()
                    .iter()
                    .map(|column| cell(column, row))
                    .collect()
            })
            .collect()
    };
    batches.iter().flat_map(rows).collect()
}
