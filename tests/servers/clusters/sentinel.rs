//! The recipes of the manual under three real Sentinels, while a client writes.

use crate::harness::manual::{check, follow, without_the_module};
use crate::harness::sentinel::Sentinels;
use crate::harness::{Client, Host, Server, now_ms, wait_until};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

#[derive(Default)]
struct Load {
    acknowledged: AtomicUsize,
    sets_ttls: AtomicBool,
    is_over: AtomicBool,
}

impl Load {
    /// As a client does that follows Sentinel. It repeats a write until that is acknowledged.
    fn write(&self, sentinel: u16) {
        let (end, mut primary) = (now_ms() + 400_000, None::<Client>);
        while !self.is_over.load(SeqCst) && now_ms() < end {
            let n = self.acknowledged.load(SeqCst);
            let line = match self.sets_ttls.load(SeqCst) {
                true => format!("HSETEX k{} EX 9000 FIELDS 1 {n} v", n % 101),
                false => format!("HSET k{} {n} v", n % 101),
            };
            let reply = primary.as_mut().and_then(|primary| primary.attempt(&[line]).ok());
            if reply.is_some_and(|reply| matches!(reply[0], redis::Value::Int(_))) {
                self.acknowledged.fetch_add(1, SeqCst);
            } else {
                let port = Sentinels::primary_port(&mut Client::connect(sentinel).unwrap());
                primary = Client::connect(port).ok();
            }
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    }

    fn await_more(&self) {
        let goal = self.acknowledged.load(SeqCst) + 120;
        wait_until("the writes go on", || self.acknowledged.load(SeqCst) > goal);
    }
}

struct Deployment {
    /// The primary is the first.
    servers: Vec<Server>,
    sentinels: Sentinels,
}

impl Deployment {
    #[track_caller]
    fn assert_verdict(&self, flags: &str, is_safe: bool, text: &str) {
        let output = check(format!("-p {} {flags}", self.sentinels.0[0].port).trim());
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() == is_safe && printed.contains(text), "{printed}");
    }

    /// Stops a replica, edits its file as the server has left it, and starts it.
    fn restart(&mut self, nth: usize, edit: impl FnOnce(&str) -> String) {
        self.servers[nth].shut_down();
        self.servers[nth].restart_with_own_file(edit);
        self.servers[nth].catch_up(&self.servers[0]);
    }

    fn fail_over(&mut self, edit: impl FnOnce(&str) -> String) {
        self.sentinels.await_replicas(2);
        let (old, sentinel) = (self.servers[0].port, &self.sentinels.0[0]);
        for step in [1, 2] {
            follow("Failing over", step, &[("old", &self.servers[0]), ("sentinel", sentinel)]);
        }
        let mut client = sentinel.client();
        wait_until("a replica is promoted", || Sentinels::primary_port(&mut client) != old);
        let new = Sentinels::primary_port(&mut client);
        self.servers[0].shut_down();
        self.servers[0]
            .restart_with_own_file(|file| format!("{}\nreplicaof 127.0.0.1 {new}\n", edit(file)));
        self.servers.sort_by_key(|server| server.port != new);
        self.sentinels.await_primary(new);
        self.sentinels.await_replicas(2);
    }
}

fn roll_out_upgrade_and_leave(site: &mut Deployment, load: &Load) {
    let library = site.servers[0].path("library.so");
    let install = || {
        std::fs::copy(Server::library(), library.with_extension("new")).unwrap();
        std::fs::rename(library.with_extension("new"), &library).unwrap();
    };
    let with_the_module = |file: &str| format!("{file}\nloadmodule {}\n", library.display());
    install();
    for nth in [1, 2] {
        site.assert_verdict("", false, "lacks the module");
        site.restart(nth, with_the_module);
    }
    site.assert_verdict("", false, "Next step: Fail over from");
    site.fail_over(with_the_module);
    follow("Rolling it out", 3, &[("any", &site.servers[2])]);
    load.sets_ttls.store(true, SeqCst);
    load.await_more();

    install();
    [1, 2].into_iter().for_each(|nth| site.restart(nth, str::to_string));
    follow("A new version", 2, &[("any", &site.sentinels.0[1])]);
    site.fail_over(str::to_string);
    load.await_more();
    site.assert_verdict("", true, " 101 ");
    site.assert_verdict("--leaving", false, "HASHTTL.RELEASE");

    load.sets_ttls.store(false, SeqCst);
    load.await_more();
    let [old, first, second] = &site.servers[..] else { unreachable!() };
    let named = [("old", old), ("first", first), ("second", second)];
    follow("On the old server", 2, &named);
    site.assert_verdict("--leaving", false, "BGSAVE");
    named.iter().for_each(|(_, server)| server.client().in_background("BGSAVE"));
    follow("Taking the module out", 1, &[("any", &site.sentinels.0[2])]);
    [1, 2].into_iter().for_each(|nth| site.restart(nth, without_the_module));
    site.fail_over(without_the_module);
    load.await_more();
}

fn no_key_is_lost(host: &str) {
    let config = Host::named(host).config().without_module().with("user app on >p ~* +hget");
    let primary = config.start();
    let [first, second] = [(); 2].map(|()| {
        let replica =
            primary.config.clone().with(&format!("replicaof 127.0.0.1 {}", primary.port)).start();
        replica.catch_up(&primary);
        replica
    });
    let sentinels = Sentinels::watch(&primary, 2, "");
    let (port, load) = (sentinels.0[0].port, Load::default());
    let mut site = Deployment { servers: vec![primary, first, second], sentinels };
    std::thread::scope(|scope| {
        scope.spawn(|| load.write(port));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            roll_out_upgrade_and_leave(&mut site, &load)
        }));
        load.is_over.store(true, SeqCst);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
    for server in &site.servers {
        if server.port != site.servers[0].port {
            server.catch_up(&site.servers[0]);
        }
        let mut client = server.client();
        assert!(!client.run("MODULE LIST").contains("hashttl"));
        let fields: BTreeMap<usize, String> = (0..101)
            .flat_map(|key| client.get::<BTreeMap<_, _>>(&format!("HGETALL k{key}")))
            .collect();
        assert!((0..load.acknowledged.load(SeqCst)).all(|n| fields.contains_key(&n)));
    }
}

#[test]
fn on_redis_6() {
    no_key_is_lost("redis-6.2");
}

#[test]
fn on_redis_7() {
    no_key_is_lost("redis-7.0");
}

#[test]
fn on_valkey_8() {
    no_key_is_lost("valkey-8.1");
}

#[test]
fn a_line_in_an_included_file_does_not_survive_a_rewrite() {
    for host in Host::since(7, 0) {
        let dir = tempfile::TempDir::new().unwrap();
        let line = format!("loadmodule {}\n", Server::library().display());
        std::fs::write(dir.path().join("module.conf"), &line).unwrap();
        let server = host.config().without_module().with("include module.conf").start_in(dir);
        server.client().ok("CONFIG REWRITE");
        let file = std::fs::read_to_string(server.path("server.conf")).unwrap();
        assert!(file.contains(&line) && file.contains("include module.conf"), "{file}");
    }
}
