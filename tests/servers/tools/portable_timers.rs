//! The manual's steps for moving the timers out of the module, while a writer goes on using the module.

use fastrand::Rng;
use redis::Value;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use testkit::cluster::{await_ok, node, start_cluster};
use testkit::manual::{example, follow, lines_of, run_example, without_the_module};
use testkit::{Client, Clock, Host, Process, Server, on_each, outlast, wait_until};

const RECIPE: &str = "Taking the timers along";
const TAGS: usize = 4;
const THIRTY_DAYS: i64 = 30 * 86_400_000;

/// The deadline of each job that must fire, by its number.
type Jobs = BTreeMap<usize, i64>;

struct Deployment {
    servers: Vec<Server>,
    clock: Clock,
    /// One for each tag.
    streams: Vec<String>,
}

fn key(job: usize) -> String {
    format!("job:{{{}}}:{}", job % TAGS, job % 20)
}

fn field(job: usize) -> Vec<u8> {
    [b"\xff:\0", job.to_string().as_bytes()].concat()
}

impl Deployment {
    fn client_for(&self, tag: usize) -> Client {
        let mut clients = self.servers.iter().map(Server::client);
        let question = format!("EXISTS {{{tag}}}");
        clients.find_map(|mut client| (client.run(&question) == "0").then_some(client)).unwrap()
    }

    /// Sets a job, and cancels or postpones an earlier one. Each reply says whether that came in time.
    fn write_until(&self, is_over: &AtomicBool) -> Jobs {
        let mut clients: Vec<_> = (0..TAGS).map(|tag| self.client_for(tag)).collect();
        let mut call = |job: usize, before: &str, after: &[&str]| {
            let mut words: Vec<Vec<u8>> = before.split(' ').map(Vec::from).collect();
            words.insert(1, key(job).into());
            words.push(field(job));
            words.extend(after.iter().map(|word| Vec::from(*word)));
            clients[job % TAGS].call(&words)
        };
        let mut rng = Rng::with_seed(7);
        let mut jobs = Jobs::new();
        for job in (0..).take_while(|_| !is_over.load(SeqCst)) {
            let delay = if job % 3 == 0 { THIRTY_DAYS } else { rng.i64(1..1500) };
            let deadline = self.clock.now() + delay;
            let reply =
                call(job, &format!("HSETEX PXAT {deadline} FIELDS 1"), &[&format!("v{job}")]);
            assert_eq!(reply, Value::Int(1));
            jobs.insert(job, deadline);

            let earlier = rng.usize(..=job);
            let postponed = self.clock.now() + rng.i64(500..1500);
            if job % 4 == 0 && call(earlier, "HDEL", &[]) == Value::Int(1) {
                jobs.remove(&earlier);
            } else if job % 4 == 1 {
                let reply = call(earlier, &format!("HPEXPIREAT {postponed} FIELDS 1"), &[]);
                if reply == Value::Array(vec![Value::Int(1)]) {
                    jobs.insert(earlier, postponed);
                }
            }
            outlast(1);
        }
        jobs
    }

    fn entries(&self) -> Vec<[String; 4]> {
        let mut streams: Vec<_> = self.streams.iter().enumerate().collect();
        streams.dedup_by_key(|(_, name)| *name);
        let mut entries = Vec::new();
        for (tag, stream) in streams {
            entries
                .extend(self.client_for(tag).entries(stream).into_iter().map(|(_, entry)| entry));
        }
        entries.sort();
        entries
    }

    fn await_entries_of(&self, jobs: &Jobs) {
        let mut expected = Vec::new();
        for (job, deadline) in jobs {
            let field = field(*job).escape_ascii().to_string();
            expected.push([key(*job), field, format!("v{job}"), deadline.to_string()]);
        }
        expected.sort();
        wait_until("the jobs have fired", || self.entries().len() >= expected.len());
        assert!(self.entries() == expected, "a job is lost, doubled or changed");
    }

    fn leave(mut self) {
        let named = [("any-server", &self.servers[0])];
        let poll = lines_of(RECIPE, 1)[0].replace(" due", &format!(" {}", self.streams.join(" ")));
        let _pollers = [(); 2].map(|()| Process::start(&mut example(&poll, &named)));
        let lines = lines_of(RECIPE, 3);
        let is_over = AtomicBool::new(false);
        let jobs = std::thread::scope(|scope| {
            let writer = scope.spawn(|| self.write_until(&is_over));
            let moves = scope.spawn(|| [(); 3].map(|()| run_example(&lines[0], &named))).join();
            is_over.store(true, SeqCst);
            assert!(moves.unwrap().iter().any(|printed| printed.trim() != lines[1]));
            writer.join().unwrap()
        });
        wait_until("no timer is left", || run_example(&lines[0], &named).trim() == lines[1]);
        let each: Vec<_> = self.servers.iter().map(|server| ("primary", server)).collect();
        follow(RECIPE, 4, &each);
        follow("Staying on the old server", 2, &each);
        follow("Taking the module out", 1, &each);
        for server in &mut self.servers {
            server.shut_down();
            server.restart_with_own_file(without_the_module);
        }
        if self.servers.len() > 1 {
            await_ok(&self.servers);
        }

        let soon = self.clock.now() + THIRTY_DAYS / 2;
        let mut early = jobs.clone();
        early.retain(|_, deadline| *deadline < soon);
        assert!(early.len() > 20 && early.len() + 10 < jobs.len(), "the writer hardly got through");
        self.await_entries_of(&early);
        self.clock.step_to(self.clock.now() + THIRTY_DAYS);
        self.await_entries_of(&jobs);

        let schedule = format!("schedule {} job:{{0}} new text 5", self.streams[0]);
        let line = poll.split("poll").next().unwrap().to_string() + &schedule;
        run_example(&line, &[("any-server", &self.servers[0])]);
        let entry = ["job:{0}", "new", "text", "5"].map(String::from);
        wait_until("it has fired", || self.entries().contains(&entry));
        self.client_for(0).expect("EXISTS job:{0}", "0");
    }
}

#[test]
fn no_job_is_lost_or_doubled_on_one_server() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let config = host.config().module("expiry-streams job:=due").with("save 3600 1");
        let servers = vec![config.with_clock(&clock).start()];
        Deployment { servers, clock, streams: vec!["due".into(); TAGS] }.leave();
    });
}

#[test]
fn no_job_is_lost_or_doubled_in_a_cluster() {
    let clock = Clock::default();
    let config = node(&Host::named("redis-7.0")).module("expiry-streams job:=due:{}");
    let servers = start_cluster(&config.with("save 3600 1").with_clock(&clock), 0);
    let streams = (0..TAGS).map(|tag| format!("due:{{{tag}}}")).collect();
    Deployment { servers, clock, streams }.leave();
}
