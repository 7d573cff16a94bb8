//! Unix signals.

/// The end of another test's server can interrupt a read that has a timeout.
pub fn block_sigchld() {
    // SAFETY: the set is initialised before its use, and the mask is this thread's own.
    unsafe {
        let mut signals = std::mem::zeroed();
        libc::sigemptyset(&mut signals);
        libc::sigaddset(&mut signals, libc::SIGCHLD);
        libc::pthread_sigmask(libc::SIG_BLOCK, &signals, std::ptr::null_mut());
    }
}

/// False if there is no such process.
pub fn send(process: u32, signal: i32) -> bool {
    // SAFETY: it takes two numbers.
    unsafe { libc::kill(process as i32, signal) == 0 }
}
