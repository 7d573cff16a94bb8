//! Many connections that set short TTLs as fast as the server takes them, while a fault strikes.

use super::setup::Setup;
use super::signals::Signals;
use super::site::Site;
use std::sync::atomic::Ordering::SeqCst;
use testkit::{Client, outlast, wait_until};

const CONNECTIONS: usize = 20;
const PIPELINE: usize = 50;
/// A flood ends by itself after this many fields.
const MOST_FIELDS: usize = 400_000;

pub struct Flood {
    setup: Setup,
    port: u16,
    tag: usize,
}

impl Flood {
    pub fn new(site: &Site, tag: usize) -> Self {
        let port = site.owner(&format!("{{{tag}}}")).port;
        Self { setup: site.setup.clone(), port, tag }
    }

    /// Tiny hashes and a large one, with and without a stream.
    fn key(&self, nth: usize) -> String {
        let prefix = if nth % 2 == 0 { "flood" } else { "lapsing:flood" };
        let number = if nth % 4 < 2 { nth } else { 0 };
        format!("{{{}}}{prefix}:{number}", self.tag)
    }

    pub fn run(&self, signals: &Signals) {
        std::thread::scope(|scope| {
            for connection in 0..CONNECTIONS {
                scope.spawn(move || self.write(connection, signals));
            }
        });
    }

    /// A fault may refuse any of the calls, or end the connection.
    fn write(&self, connection: usize, signals: &Signals) {
        let share = MOST_FIELDS / CONNECTIONS;
        let mut client = None;
        for first in (connection * share..(connection + 1) * share).step_by(PIPELINE) {
            if signals.stop.load(SeqCst) {
                return;
            }
            let mut calls = Vec::new();
            if client.is_none() {
                client = Client::connect(self.port).ok();
                calls.extend(self.setup.admin_login());
            }
            for nth in first..first + PIPELINE {
                calls.push(format!("HSETEX {} PX 50 FIELDS 1 {nth} v", self.key(nth)));
            }
            if client.as_mut().is_none_or(|client| client.attempt(&calls).is_err()) {
                client = None;
                outlast(10);
            }
        }
    }

    /// Each of its keys must go by the timer alone, wherever it is now.
    pub fn assert_gone(&self, site: &Site) {
        let mut client = site.owner(&self.key(0)).client();
        wait_until("the flood has expired", || client.number("hashttl_expiry_lag_ms") == 0);
        for first in (0..MOST_FIELDS).step_by(MOST_FIELDS / CONNECTIONS) {
            let keys: Vec<_> = (first..first + 200).map(|nth| self.key(nth)).collect();
            client.eventually(&format!("EXISTS {}", keys.join(" ")), "0");
        }
    }
}
