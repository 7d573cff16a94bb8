//! Equal data is not enough: no server may stall, or take memory out of proportion to its data.
//!
//! A turn of the event loop is judged by its CPU time, which a noisy machine does not lengthen.

use super::site::Site;
use std::ops::Range;
use testkit::Server;

/// Any turn may take this many microseconds. It covers the server's cron, a fork, and the conversion of
/// the soak's largest hash in one step.
const ANY_TURN: i64 = 75_000;
/// The clients' commands, the expiry that they pay for, and a load take time in proportion to their bytes.
const BYTES_A_MICROSECOND: i64 = 5;
/// Copying long values takes fresh pages, which a busy virtual machine is slow to give. The budget for
/// memory bounds their number.
const A_FRESH_PAGE: i64 = 40;

const MEGABYTE: i64 = 1 << 20;
/// The replication backlog, and what an empty server takes.
const FIXED_MEMORY: i64 = 40 * MEGABYTE;
/// No flood, disturbance or strain keeps more data than this in a server at one time.
const PASSING_DATA: i64 = 30 * MEGABYTE;
/// The data may be there once more as a copy that is being converted or freed, and once in the buffers
/// for the AOF and the replicas.
const COPIES: i64 = 3;

#[derive(Default)]
pub struct Budgets {
    /// The most data that any server has kept between two rounds.
    lasting_data: i64,
    /// The CPU time of the longest turn so far, in microseconds, and the highest peak of memory.
    pub longest_turn: i64,
    pub highest_peak: i64,
}

impl Budgets {
    /// Judges the turns that began at these times. The soak's own checks, such as a digest, lie outside.
    /// A node that was `paused` has read its input meanwhile, and runs all of it in one turn afterwards.
    pub fn check(&mut self, site: &Site, times: Range<i64>, paused: Option<usize>) {
        if !site.setup.has_budgets {
            return;
        }
        for (nth, node) in site.nodes.iter().enumerate() {
            if paused != Some(nth) {
                self.check_turns(node, &times);
            }
            self.check_memory(node);
        }
    }

    fn check_turns(&mut self, node: &Server, times: &Range<i64>) {
        // The server logs a turn when it has ended.
        node.client().ok("PING; PING");
        for line in std::fs::read_to_string(node.path("turns")).unwrap().lines() {
            let numbers: Vec<i64> = line.split(' ').map(|word| word.parse().unwrap()).collect();
            let [began, cpu, bytes, kept_from_timers, pages] = numbers[..] else {
                panic!("{line}")
            };
            if !times.contains(&began) {
                continue;
            }
            // At the default share, a slice grows by a third of the time by which the timer is late.
            let allowed = ANY_TURN
                + bytes / BYTES_A_MICROSECOND
                + pages * A_FRESH_PAGE
                + kept_from_timers / 3;
            assert!(
                cpu <= allowed,
                "a turn took {cpu} µs of CPU time on port {}, where {allowed} are explained: {line}",
                node.port
            );
            if cpu > 2 * ANY_TURN {
                println!(
                    "a turn of {cpu} µs had {bytes} bytes, and a timer up to {kept_from_timers} µs late"
                );
            }
            self.longest_turn = self.longest_turn.max(cpu);
        }
    }

    fn check_memory(&mut self, node: &Server) {
        let fields = ["used_memory_dataset", "used_memory_peak"];
        let [data, peak] =
            node.client().infos(fields).map(|bytes| bytes.parse::<i64>().unwrap_or(0));
        self.lasting_data = self.lasting_data.max(data);
        let allowed = FIXED_MEMORY + COPIES * (self.lasting_data + PASSING_DATA);
        assert!(
            peak <= allowed,
            "the memory's peak was {peak} bytes on port {}, where {allowed} are explained",
            node.port
        );
        self.highest_peak = self.highest_peak.max(peak);
    }
}
