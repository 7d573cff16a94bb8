//! The timers of several hashes that follow each other into a stream share one propagated command.

use super::{assert_copies_agree, start};
use testkit::{Clock, Config, Host, Server, on_each, wait_until};

/// The commands in an AOF whose words have no line breaks.
fn commands_of(server: &Server) -> Vec<Vec<String>> {
    let mut bytes = Vec::new();
    // A replica's full sync has begun another file of the AOF.
    for file in [
        "appendonly.aof",
        "appendonlydir/appendonly.aof.1.incr.aof",
        "appendonlydir/appendonly.aof.2.incr.aof",
    ] {
        bytes.extend(std::fs::read(server.path(file)).unwrap_or_default());
    }
    let mut commands = Vec::new();
    for command in String::from_utf8_lossy(&bytes).split("\r\n*").skip(1) {
        commands.push(command.lines().skip(2).step_by(2).map(String::from).collect());
    }
    commands
}

/// How many timers each propagated delivery has.
fn timers_a_command(server: &Server) -> Vec<usize> {
    let mut counts = Vec::new();
    for words in commands_of(server) {
        match words.first().map_or("", String::as_str) {
            "hashttl.v2.expire" => counts.push((words.len() - 5) / 2),
            "hashttl.v4.expire" => counts.push((words.len() - 4) / 3),
            _ => {}
        }
    }
    counts
}

/// A primary with an AOF and a replica, whose timers all fall due at once.
struct Site {
    clock: Clock,
    next_deadline: i64,
    primary: Server,
    replica: Server,
}

impl Site {
    fn start(config: Config, settings: &str) -> Self {
        let clock = Clock::default();
        let (primary, replica) =
            start(config.with_clock(&clock), &format!("{settings} active-expire no"));
        Self { next_deadline: clock.later(), clock, primary, replica }
    }

    /// Each timer is due a millisecond after the one before. Returns it as its entry will read.
    fn set_timer(&mut self, db: usize, key: &str, value: &str) -> String {
        self.next_deadline += 1;
        let time = self.next_deadline;
        self.primary
            .client()
            .ok(&format!("SELECT {db}; HSETEX {key} PXAT {time} FIELDS 1 {time} {value}"));
        format!("{key} {time} {value}")
    }

    fn deliver(&self, entries: i64) {
        self.clock.step_to(self.next_deadline + 1);
        let mut client = self.primary.client();
        wait_until("the server has seen the step", || {
            client.get::<(i64, i64)>("TIME").0 >= self.next_deadline / 1000
        });
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.await_number("hashttl_stream_entries_added", entries);
    }

    fn assert_copies_agree(&mut self) {
        assert_copies_agree(&mut self.primary, &self.replica);
    }
}

#[test]
fn a_run_has_up_to_32_timers_in_the_order_of_their_deadlines() {
    // Redis 8 always has another module, and so makes no runs.
    on_each(Host::each().chain([Host::named("valkey-9.1")]), |host| {
        let mut site = Site::start(host.config(), "");
        let expected: Vec<_> = (0..70)
            .map(|n| site.set_timer(0, &format!("job:{}", n * n % 11 + n % 2 * 11), "v"))
            .collect();
        site.deliver(70);
        assert_eq!(site.primary.client().delivered("due"), expected);
        assert_eq!(timers_a_command(&site.primary), [32, 32, 6]);
        site.primary.client().expect("DBSIZE", "1");
        site.assert_copies_agree();
    });
}

#[test]
fn a_run_ends_at_another_stream_or_database_and_at_its_bytes() {
    on_each(Host::each(), |host| {
        let mut site = Site::start(host.config(), "");
        let long = "x".repeat(50_000);
        let runs = [
            (0, "job:", "v", 2),
            (0, "job:slow", "v", 3),
            (1, "job:slow", "v", 4),
            (1, "job:", &long, 4),
        ];
        for (db, prefix, value, hashes) in runs {
            for n in 0..hashes {
                site.set_timer(db, &format!("{prefix}{n}"), value);
            }
        }
        site.deliver(13);
        assert_eq!(timers_a_command(&site.primary), [2, 3, 4, 2, 2]);
        site.assert_copies_agree();
    });
}

#[test]
fn a_run_ends_where_something_could_overtake_it() {
    on_each(Host::each(), |host| {
        let cases = [
            (host.config(), "", "EXPIRE job:1 90000", vec![2, 2]),
            (host.config(), "subkey-events S", "PING", vec![1; 4]),
            (host.config().with_neighbour(), "trusted-modules search", "PING", vec![1; 4]),
        ];
        for (config, settings, call, expected) in cases {
            let mut site = Site::start(config, settings);
            for n in 0..4 {
                site.set_timer(0, &format!("job:{n}"), "v");
            }
            site.primary.client().ok(call);
            site.deliver(4);
            assert_eq!(timers_a_command(&site.primary), expected);
            site.assert_copies_agree();
        }
    });
}

#[test]
fn a_stream_that_fills_up_within_a_run_leaves_the_rest_in_their_hashes() {
    on_each(Host::each(), |host| {
        let mut site = Site::start(host.config(), "");
        let mut client = site.primary.client();
        client.ok(&format!(
            "XADD due {}-{} key k field f value v deadline 0",
            u64::MAX,
            u64::MAX - 3
        ));
        let timers: Vec<_> = (0..5).map(|n| site.set_timer(0, &format!("job:{n}"), "v")).collect();
        site.deliver(3);
        client.await_number("hashttl_stream_entries_held", 2);
        assert_eq!(client.delivered("due")[1..], timers[..3]);

        client.ok("DEL due");
        client.eventually("XLEN due", "2");
        assert_eq!(client.delivered("due"), timers[3..]);
        site.assert_copies_agree();
    });
}

#[test]
fn a_run_is_trimmed_alike_on_the_copies() {
    on_each(Host::each(), |host| {
        let mut site = Site::start(host.config(), "expiry-stream-maxlen 5");
        let mut events = site.primary.client().events();
        let timers: Vec<_> =
            (0..400).map(|n| site.set_timer(0, &format!("job:{n}"), "v")).collect();
        site.deliver(400);
        let kept = site.primary.client().delivered("due");
        assert!(kept.len() < 400 && timers.ends_with(&kept));
        let events = events.drain();
        assert_eq!(events.iter().filter(|event| *event == "due xadd").count(), 400);
        assert!(events.contains(&"due xtrim".into()));
        site.assert_copies_agree();
    });
}

#[test]
fn a_promoted_server_makes_no_runs_for_an_hour_unless_its_primary_did() {
    on_each(Host::each(), |host| {
        for (first_timers, expected) in [(1, vec![1, 1, 1, 1, 3]), (2, vec![2, 3, 3])] {
            let mut site = Site::start(host.config(), "");
            site.replica.client().await_number("aof_rewrite_in_progress", 0);
            for n in 0..first_timers {
                site.set_timer(0, &format!("job:{n}"), "v");
            }
            site.deliver(first_timers);
            site.replica.catch_up(&site.primary);
            site.replica.client().ok("REPLICAOF NO ONE");
            std::mem::swap(&mut site.primary, &mut site.replica);

            for (wait, entries) in [(60_000, 3), (3_600_000, 6)] {
                site.primary.client().ok("HASHTTL.CONFIG SET active-expire no");
                site.next_deadline += wait;
                for n in 0..3 {
                    site.set_timer(0, &format!("job:{n}"), "v");
                }
                site.deliver(entries);
            }
            assert_eq!(timers_a_command(&site.primary), expected);
        }
    });
}
