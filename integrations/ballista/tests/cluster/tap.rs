//! A relay in front of one of an executor's ports, which sees what the executor sends.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

/// Executors give this as their address, and listen on the same ports of 127.0.0.1.
pub const HOST: &str = "127.0.0.2";

type Action = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub struct Tap {
    sent: AtomicU64,
    trap: Mutex<Option<(u64, Action)>>,
}

impl Tap {
    pub fn on(port: u16) -> Arc<Self> {
        let (tap, listener) = (
            Arc::<Self>::default(),
            TcpListener::bind((HOST, port)).unwrap(),
        );
        let shared = Arc::clone(&tap);
        thread::spawn(move || {
            for peer in listener.incoming().flatten() {
                let Ok(executor) = TcpStream::connect(("127.0.0.1", port)) else {
                    continue;
                };
                let (tap, ends) = (Arc::clone(&shared), Arc::new((peer, executor)));
                let same = Arc::clone(&ends);
                thread::spawn(move || relay(&same.0, &same.1, |_| {}));
                thread::spawn(move || relay(&ends.1, &ends.0, |bytes| tap.count(bytes)));
            }
        });
        tap
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(SeqCst)
    }

    /// Runs `action` once `bytes` more have come from the executor, and before the last are passed on.
    pub fn after(&self, bytes: u64, action: impl FnOnce() + Send + 'static) {
        *self.trap.lock().unwrap() = Some((self.sent() + bytes, Box::new(action)));
    }

    fn count(&self, bytes: u64) {
        let sent = self.sent.fetch_add(bytes, SeqCst) + bytes;
        if let Some((_, action)) = self.trap.lock().unwrap().take_if(|(at, _)| sent >= *at) {
            action();
        }
    }
}

fn relay(mut from: &TcpStream, mut to: &TcpStream, see: impl Fn(u64)) {
    let _ = to.set_nodelay(true);
    let mut buffer = [0; 16 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        see(length as u64);
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}
