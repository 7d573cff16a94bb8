//! A thread that frees large structures, as the server's own does for UNLINK.

use crate::state::{server_local, without_the_lock};
use std::cell::OnceCell;
use std::sync::mpsc::{self, Sender};

type Garbage = Box<dyn Send>;

server_local! {
    /// Started on first use, so that most servers never have it.
    static QUEUE: OnceCell<Sender<Garbage>> = OnceCell::new();
}

/// If the system gives no thread, it frees `value` at once.
pub fn discard(value: impl Send + 'static) {
    let queue = QUEUE.get_or_init(start_thread);
    // Without a thread the sending fails, and its error holds the value, which is dropped here.
    drop(queue.send(Box::new(value)));
}

fn start_thread() -> Sender<Garbage> {
    let (queue, garbage) = mpsc::channel::<Garbage>();
    let thread = std::thread::Builder::new().name("hashttl_free".into());
    drop(thread.spawn(move || {
        for value in garbage {
            without_the_lock(|| drop(value));
        }
    }));
    queue
}
