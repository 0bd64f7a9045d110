//! Finds the commits that only moved a Delta table's rows from some files to others.

use std::collections::BTreeMap;

use datafusion::arrow::json::ArrayWriter;
use datafusion::common::Result;
use delta_kernel::commit_range::{CommitAction, CommitRange, DeltaAction};
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::{Engine, KernelResult};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::log::DeltaLog;
use super::snapshot::{LoggedFile, PartitionValues, not_null};
use crate::files::blocking;

/// Two sets of files with the same partition values, which hold exactly the same rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Compaction {
    pub values: PartitionValues,
    pub inputs: Vec<LoggedFile>,
    /// The paths of the files that took their place.
    pub outputs: Vec<String>,
}

/// A line of a commit.
#[derive(Deserialize)]
struct Action {
    add: Option<FileAction>,
    remove: Option<FileAction>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct FileAction {
    path: String,
    size: Option<u64>,
    data_change: bool,
    partition_values: Option<BTreeMap<String, Option<String>>>,
    deletion_vector: Option<IgnoredAny>,
}

impl Compaction {
    /// Those in the commits from `first` to `last`, in order. Commits that have been cleaned out of the log
    /// give none.
    pub async fn between(log: &DeltaLog, first: u64, last: u64) -> Result<Vec<Self>> {
        let log = log.clone();
        blocking(move || {
            let (engine, mut all) = (log.engine(), Vec::new());
            let range = CommitRange::builder_for(&log.root, first).with_end_version(last);
            let Ok(range) = range.build(engine.as_ref()) else {
                return Ok(all);
            };
            let commits = range.commits(
                engine.clone(),
                None,
                &[DeltaAction::Add, DeltaAction::Remove],
            );
            for commit in commits.map_err(log.failed())? {
                let actions = commit.and_then(|commit| actions_of(&commit, engine.as_ref()));
                all.extend(Self::of_commit(actions.map_err(log.failed())?).unwrap_or_default());
            }
            Ok(all)
        })
        .await
    }

    /// `None` unless the commit says that it changes no rows, and says enough about each file.
    fn of_commit(actions: Vec<Action>) -> Option<Vec<Self>> {
        let mut by_values = BTreeMap::<_, Self>::new();
        let files = actions
            .into_iter()
            .flat_map(|action| [(true, action.add), (false, action.remove)]);
        for (is_added, file) in files.filter_map(|(is_added, file)| Some((is_added, file?))) {
            // Not all the rows of a file with a deletion vector are the table's.
            if file.data_change || file.deletion_vector.is_some() {
                return None;
            }
            let values = file.partition_values.into_iter().flatten();
            let values = not_null(values.filter_map(|(column, value)| Some((column, value?))));
            let compaction = by_values.entry(values.clone()).or_insert_with(|| Self {
                values,
                ..Self::default()
            });
            match is_added {
                true => compaction.outputs.push(file.path),
                false => compaction.inputs.push(LoggedFile {
                    path: file.path,
                    size: file.size?,
                }),
            }
        }
        let is_whole = |one: &Self| !one.inputs.is_empty() && !one.outputs.is_empty();
        Some(Vec::from_iter(by_values.into_values())).filter(|all| all.iter().all(is_whole))
    }
}

fn actions_of(commit: &CommitAction, engine: &dyn Engine) -> KernelResult<Vec<Action>> {
    let mut json = ArrayWriter::new(Vec::new());
    for data in commit.get_actions(engine)? {
        json.write(ArrowEngineData::try_from_engine_data(data?)?.record_batch())?;
    }
    json.finish()?;
    Ok(serde_json::from_slice(&json.into_inner())?)
}
