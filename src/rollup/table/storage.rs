//! Replacing a table's files atomically, and keeping two runs apart.
//!
//! On disk a run holds a lock that dies with its process, and renames finished files into place.
//! In an object store every write names the version that it replaces, and fails on any other.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use object_store::path::Path as Key;
use object_store::{Error as StoreError, ObjectStoreExt, PutMode, PutPayload, UpdateVersion};

use crate::files::{DataFile, Location, Place, blocking, in_file, list};

/// An empty file that tells readers of a run that has not ended.
pub const UNFINISHED: &str = "_unfinished";
const LOCK: &str = "_lock";
/// Files are written under such names, which every reader of Hive tables skips.
const STAGING: &str = "_staging-";

static STAGED: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone)]
pub struct Storage {
    location: Location,
    /// Every clone keeps the table locked, so a write that outlives its run is still safe.
    lock: Option<Arc<Lock>>,
}

struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child process that is starting shares the descriptor.
        let _ = self.0.unlock();
    }
}

/// A file that no reader sees yet.
pub enum Staged {
    Disk(File, Temporary),
    Memory(Vec<u8>),
}

/// Removes its file, unless that has been renamed.
pub struct Temporary(PathBuf);

impl Drop for Temporary {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Disk(file, _) => file.write(bytes),
            Self::Memory(buffer) => buffer.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Storage {
    pub fn new(location: Location) -> Self {
        Self {
            location,
            lock: None,
        }
    }

    /// A path in the table, as the user would write it.
    pub fn name(&self, path: &str) -> String {
        match path {
            "" => self.location.text.clone(),
            _ => format!("{}/{path}", self.location.text.trim_end_matches('/')),
        }
    }

    /// Whether a listed file is the one at `path`.
    pub fn holds(&self, path: &str, file: &DataFile) -> bool {
        match &self.location.place {
            Place::Disk(root) => root.join(path) == Path::new(&file.name),
            Place::Store(..) => self
                .location
                .prefix()
                .is_some_and(|at| at + path == file.url),
        }
    }

    pub async fn list(&self) -> Result<Vec<DataFile>> {
        match &self.location.place {
            Place::Disk(root) if !root.exists() => Ok(Vec::new()),
            _ => list(&self.location).await,
        }
    }

    /// Makes the folder if need be, locks it, and clears away what a killed run left. Returns
    /// whether that took a lock.
    pub fn lock(&mut self) -> Result<bool> {
        let (Place::Disk(root), None) = (&self.location.place, &self.lock) else {
            return Ok(false);
        };
        let failed = self.cannot_write("");
        fs::create_dir_all(root).map_err(&failed)?;
        let file = File::options()
            .append(true)
            .create(true)
            .open(root.join(LOCK));
        let file = file.map_err(&failed)?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(self.conflict()),
            Err(TryLockError::Error(error)) => return Err(failed(error)),
        }
        let lock = Lock(file);
        for entry in fs::read_dir(root).map_err(&failed)? {
            let entry = entry.map_err(&failed)?;
            if entry.file_name().to_string_lossy().starts_with(STAGING) {
                fs::remove_file(entry.path()).map_err(&failed)?;
            }
        }
        self.lock = Some(Arc::new(lock));
        Ok(true)
    }

    /// A small file's contents and version, if it exists.
    pub async fn get(&self, path: &str) -> Result<Option<(Bytes, String)>> {
        let name = self.name(path);
        match &self.location.place {
            Place::Disk(root) => match fs::read(root.join(path)) {
                Err(e) if matches!(e.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                    Ok(None)
                }
                read => Ok(Some((read.map_err(in_file(name))?.into(), String::new()))),
            },
            Place::Store(bucket, root) => match bucket.store.get(&key(root, path)?).await {
                Err(StoreError::NotFound { .. }) => Ok(None),
                found => {
                    let found = found.map_err(in_file(&name))?;
                    let version = found.meta.e_tag.clone().unwrap_or_default();
                    Ok(Some((found.bytes().await.map_err(in_file(name))?, version)))
                }
            },
        }
    }

    pub fn stage(&self) -> Result<Staged> {
        let Place::Disk(root) = &self.location.place else {
            return Ok(Staged::Memory(Vec::new()));
        };
        let path = root.join(format!(
            "{STAGING}{}",
            STAGED.fetch_add(1, Ordering::Relaxed)
        ));
        let file = File::create(&path).map_err(self.cannot_write(""))?;
        Ok(Staged::Disk(file, Temporary(path)))
    }

    /// Puts `staged` at `path`, if that holds the version `replaces`, or for `None` nothing.
    pub async fn commit(&self, staged: Staged, path: &str, replaces: Option<String>) -> Result<()> {
        match (&self.location.place, staged) {
            (Place::Disk(root), Staged::Disk(file, temporary)) => {
                let (root, target, this) = (root.clone(), root.join(path), self.clone());
                let failed = self.cannot_write(path);
                blocking(move || {
                    if replaces.is_none() && target.exists() {
                        return Err(this.conflict());
                    }
                    rename_durably(file, &temporary.0, &root, &target).map_err(failed)
                })
                .await
            }
            (Place::Store(bucket, root), Staged::Memory(bytes)) => {
                let mode = replaces.map_or(PutMode::Create, |e_tag| {
                    PutMode::Update(UpdateVersion {
                        e_tag: Some(e_tag),
                        version: None,
                    })
                });
                let key = key(root, path)?;
                match bucket.store.put_opts(&key, bytes.into(), mode.into()).await {
                    Err(StoreError::AlreadyExists { .. } | StoreError::Precondition { .. }) => {
                        Err(self.conflict())
                    }
                    other => other.map(drop).map_err(self.cannot_write(path)),
                }
            }
            _ => datafusion::common::internal_err!("{path} was staged for another table"),
        }
    }

    pub async fn put(&self, path: &str, bytes: &[u8], replaces: Option<String>) -> Result<()> {
        let mut staged = self.stage()?;
        staged.write_all(bytes).map_err(self.cannot_write(path))?;
        self.commit(staged, path, replaces).await
    }

    /// Makes an empty file, whatever was there.
    pub async fn touch(&self, path: &str) -> Result<()> {
        match &self.location.place {
            Place::Disk(root) => fs::write(root.join(path), []).map_err(self.cannot_write(path)),
            Place::Store(bucket, root) => {
                let put = bucket.store.put(&key(root, path)?, PutPayload::new()).await;
                put.map(drop).map_err(self.cannot_write(path))
            }
        }
    }

    /// Removes a file if it is there, and the folders that this empties.
    pub async fn remove(&self, path: &str) -> Result<()> {
        match &self.location.place {
            Place::Disk(root) => {
                let target = root.join(path);
                match fs::remove_file(&target) {
                    Err(error) if error.kind() == ErrorKind::NotFound => {}
                    other => other.map_err(self.cannot_write(path))?,
                }
                let folders = target.ancestors().skip(1);
                let _ = (folders.take_while(|folder| folder != root)).try_for_each(fs::remove_dir);
                Ok(())
            }
            Place::Store(bucket, root) => match bucket.store.delete(&key(root, path)?).await {
                Err(StoreError::NotFound { .. }) => Ok(()),
                other => other.map_err(self.cannot_write(path)),
            },
        }
    }

    /// As [`Self::remove`], unless another run has replaced `file`.
    pub async fn remove_partition(&self, path: &str, file: &DataFile) -> Result<()> {
        if self.lock.is_none()
            && self
                .get(path)
                .await?
                .is_some_and(|(_, v)| v != file.version)
        {
            return Err(self.conflict());
        }
        self.remove(path).await
    }

    pub fn cannot_write<E: std::fmt::Display>(
        &self,
        path: &str,
    ) -> impl Fn(E) -> DataFusionError + use<E> {
        in_file(format!("cannot write {}", self.name(path)))
    }

    fn conflict(&self) -> DataFusionError {
        exec_datafusion_err!(
            "another run is writing {}; run this one again when it has finished",
            self.location.text
        )
    }
}

fn key(root: &str, path: &str) -> Result<Key> {
    Key::parse(format!("{root}/{path}")).map_err(in_file(root))
}

/// The bytes reach the disk before the name does, and both before a source is let go.
fn rename_durably(file: File, from: &Path, root: &Path, to: &Path) -> io::Result<()> {
    file.sync_all()?;
    drop(file);
    let folder = to.parent().unwrap_or(root);
    fs::create_dir_all(folder)?;
    fs::rename(from, to)?;
    if cfg!(unix) {
        let mut changed = folder.ancestors().take_while(|at| at.starts_with(root));
        changed.try_for_each(|folder| File::open(folder)?.sync_all())?;
    }
    Ok(())
}
