//! Ends a run's right to write at one moment, whatever its threads are still doing.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

/// Every change to a table passes through its run's fence. Clones are the same fence.
#[derive(Clone, Debug, Default)]
pub struct Fence {
    held: Arc<Mutex<Held>>,
    is_closed: Arc<watch::Sender<bool>>,
}

/// What a run holds on a local disk.
#[derive(Debug, Default)]
pub struct Held {
    pub lock: Option<File>,
    /// The files that are being written.
    pub staged: Vec<PathBuf>,
}

fn cancelled() -> io::Error {
    io::Error::other("the run has been cancelled")
}

impl Fence {
    fn held(&self) -> MutexGuard<'_, Held> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a change on disk, unless the fence is closed. It must be quick, since closing waits for it.
    pub(super) fn pass<T>(&self, change: impl FnOnce(&mut Held) -> io::Result<T>) -> io::Result<T> {
        let mut held = self.held();
        let is_closed = *self.is_closed.borrow();
        match is_closed {
            true => Err(cancelled()),
            false => change(&mut held),
        }
    }

    /// Sends a request to a store, and gives it up if the fence closes.
    pub(super) async fn send<T>(&self, request: impl Future<Output = T>) -> io::Result<T> {
        let mut is_closed = self.is_closed.subscribe();
        tokio::select! {
            biased;
            _ = is_closed.wait_for(|&is_closed| is_closed) => Err(cancelled()),
            response = request => Ok(response),
        }
    }

    /// Refuses all later changes, removes unfinished files, and lets another run have the table.
    pub fn close(&self) {
        let mut held = self.held();
        self.is_closed.send_replace(true);
        for path in held.staged.drain(..) {
            let _ = fs::remove_file(path);
        }
        // Closing the file is not enough while a child process that is starting shares the descriptor.
        let _ = held.lock.take().map(|lock| lock.unlock());
    }
}
