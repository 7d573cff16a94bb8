use super::relay::Relay;
use super::{Client, Clock, Host, ROOT, free_port, product, signals, under_valgrind, wait_until};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::LazyLock;
use tempfile::TempDir;

/// How to start a server.
#[derive(Clone)]
pub struct Config {
    pub host: Host,
    /// The module's load arguments; `None` leaves the module out.
    pub module: Option<String>,
    /// Lines of the config file.
    pub lines: Vec<String>,
    /// A command that runs the server, such as a profiler.
    pub wrapper: Vec<String>,
    pub sentinel: bool,
    /// Another build of the module than the one under test.
    pub library: Option<PathBuf>,
    /// What each new connection of the test sends first, such as AUTH.
    pub login: Option<String>,
    /// Words of the command line.
    pub arguments: Vec<String>,
    /// Without a config file, `module` and `lines` count for nothing.
    pub has_file: bool,
    /// Whether the other servers reach it through a relay, which can make its replicas lag.
    pub has_relay: bool,
    pub clock: Option<Clock>,
    /// Whether tests/fixtures/turns.c measures its event loop.
    pub logs_turns: bool,
}

impl Host {
    pub fn config(&self) -> Config {
        Config {
            host: self.clone(),
            module: Some(String::new()),
            lines: Vec::new(),
            wrapper: Vec::new(),
            sentinel: false,
            library: None,
            login: None,
            arguments: Vec::new(),
            has_file: true,
            has_relay: false,
            clock: None,
            logs_turns: false,
        }
    }

    pub fn start(&self) -> Server {
        self.config().start()
    }

    /// Due fields stay until a write deletes them.
    pub fn start_passive(&self) -> Server {
        self.config().module("active-expire no").start()
    }
}

impl Config {
    pub fn module(self, args: &str) -> Self {
        Self { module: Some(args.into()), ..self }
    }

    pub fn without_module(self) -> Self {
        Self { module: None, ..self }
    }

    pub fn with(mut self, line: &str) -> Self {
        self.lines.push(line.into());
        self
    }

    /// Loads tests/fixtures/neighbour.c too.
    pub fn with_neighbour(self) -> Self {
        self.with(&format!("loadmodule \"{}\"", neighbour().display()))
    }

    /// Disables commands, given as names joined by spaces, as hardening guides do.
    pub fn disable(self, commands: &str) -> Self {
        commands
            .split(' ')
            .fold(self, |config, name| config.with(&format!("rename-command {name} \"\"")))
    }

    pub fn with_clock(self, clock: &Clock) -> Self {
        // A step must not look like a silent link.
        Self { clock: Some(clock.clone()), ..self }.with("repl-timeout 86400")
    }

    pub fn with_aof(self) -> Self {
        self.with("appendonly yes").with("appendfsync always")
    }

    pub fn start(self) -> Server {
        self.start_in(TempDir::new().unwrap())
    }

    pub fn start_in(self, dir: TempDir) -> Server {
        let mut server = Server::new(self, dir);
        server.start();
        server
    }

    /// The log of a server that must refuse to start.
    pub fn refusal_in(self, dir: TempDir) -> String {
        let mut server = Server::new(self, dir);
        assert!(!server.launch(), "it started:\n{}", server.log());
        server.assert_clean_log();
        server.log()
    }

    pub fn refusal(self) -> String {
        self.refusal_in(TempDir::new().unwrap())
    }

    fn file(&self, port: u16) -> String {
        let mut lines = vec![format!("port {port}"), "bind 127.0.0.1".into()];
        if !self.sentinel {
            lines.extend(["save \"\"", "repl-diskless-sync-delay 0"].map(String::from));
            if self.host.version >= (7, 0) {
                lines.push("enable-debug-command yes\nenable-module-command yes".into());
            }
        }
        if !self.sentinel && self.host.is_valkey && self.host.version >= (8, 0) {
            // Tests read names in the log.
            lines.push("hide-user-data-from-log no".into());
        }
        if let Some(args) = &self.module {
            let library = self.library.clone().unwrap_or_else(Server::library);
            lines.push(format!("loadmodule \"{}\" {args}", library.display()));
        }
        [lines, self.lines.clone()].concat().join("\n") + "\n"
    }
}

/// Builds a shared library from a C file in tests/fixtures.
pub fn fixture(name: &str) -> PathBuf {
    let [built, library] = [format!("{name}.{}", std::process::id()), format!("{name}.so")]
        .map(|name| Path::new(ROOT).join("target").join(name));
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", &format!("{ROOT}/tests/fixtures/{name}.c"), "-o"]);
    assert!(compiler.arg(&built).status().unwrap().success());
    fs::rename(built, &library).unwrap();
    library
}

/// HASHTTL_NEIGHBOUR names a build for a server that `cc` does not compile for.
fn neighbour() -> &'static Path {
    static LIBRARY: LazyLock<PathBuf> =
        LazyLock::new(|| match std::env::var_os("HASHTTL_NEIGHBOUR") {
            Some(path) => path.into(),
            None => fixture("neighbour"),
        });
    &LIBRARY
}

/// A running server. Dropping it stops the process, and fails the test if that had crashed.
pub struct Server {
    pub config: Config,
    pub port: u16,
    dir: TempDir,
    process: Option<Child>,
    relay: Option<Relay>,
}

impl Server {
    fn new(config: Config, dir: TempDir) -> Self {
        let port = free_port();
        let relay = config.has_relay.then(|| Relay::to(port));
        Self { config, port, dir, process: None, relay }
    }

    /// The port by which the other servers know it.
    pub fn public_port(&self) -> u16 {
        self.relay.as_ref().map_or(self.port, |relay| relay.port)
    }

    /// Delays what it sends to its replicas from now on.
    pub fn set_lag(&self, millis: u64) {
        self.relay.as_ref().unwrap().set_lag(millis);
    }

    /// Delays its replies to the clients that use [`Self::public_port`].
    pub fn set_delay(&self, millis: u64) {
        self.relay.as_ref().unwrap().set_delay(millis);
    }

    /// The one under test.
    pub fn library() -> PathBuf {
        product::library()
    }

    pub fn start(&mut self) {
        assert!(self.launch(), "the server did not start:\n{}", self.log());
    }

    /// False if the process ended before it was ready.
    pub fn launch(&mut self) -> bool {
        let mut text = self.config.file(self.port);
        if let Some(Relay { port, .. }) = &self.relay {
            let bus_port = self.port + 10_000;
            text += &format!("replica-announce-port {port}\ncluster-announce-port {port}\n");
            text += &format!("cluster-announce-bus-port {bus_port}\n");
        }
        fs::write(self.path("server.conf"), text).unwrap();
        self.launch_as_configured()
    }

    /// Restarts with the config file as the server has rewritten it, changed by `edit`.
    pub fn restart_with_own_file(&mut self, edit: impl FnOnce(&str) -> String) {
        self.kill();
        self.edit_file(edit);
        assert!(self.launch_as_configured(), "the server did not start:\n{}", self.log());
    }

    pub fn edit_file(&self, edit: impl FnOnce(&str) -> String) {
        let text = edit(&fs::read_to_string(self.path("server.conf")).unwrap());
        fs::write(self.path("server.conf"), text).unwrap();
    }

    /// As [`Self::launch`], with the config file as it is.
    pub fn launch_as_configured(&mut self) -> bool {
        let config = &self.config;
        let mut words = config.wrapper.clone();
        let is_checked = under_valgrind() && config.module.is_some();
        if is_checked {
            words.extend(
                ["valgrind", "--quiet", "--error-markers=MEMCHECK-ERROR"].map(String::from),
            );
            words.push(format!("--suppressions={ROOT}/crates/testkit/valgrind.supp"));
        }
        words.push(config.host.path.display().to_string());
        if config.has_file {
            words.push(self.path("server.conf").display().to_string());
        } else {
            words.extend(
                ["--bind", "127.0.0.1", "--port", &self.port.to_string()].map(String::from),
            );
        }
        words.extend(config.arguments.iter().cloned());
        words.extend(config.sentinel.then(|| "--sentinel".into()));
        let log = File::create(self.path("log")).unwrap();
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .current_dir(self.dir.path())
            .stderr(log.try_clone().unwrap())
            .stdout(log);
        let mut preloads = Vec::new();
        if is_checked {
            static ZEROED_PAGES: LazyLock<PathBuf> = LazyLock::new(|| fixture("zeroed_pages"));
            preloads.push(&*ZEROED_PAGES);
        }
        if let Some(clock) = &config.clock {
            static CLOCK: LazyLock<PathBuf> = LazyLock::new(|| fixture("clock"));
            preloads.push(&*CLOCK);
            command.env("TEST_CLOCK", clock.path());
        }
        if config.logs_turns {
            static TURNS: LazyLock<PathBuf> = LazyLock::new(|| fixture("turns"));
            preloads.push(&*TURNS);
        }
        if !preloads.is_empty() {
            command.env("LD_PRELOAD", std::env::join_paths(preloads).unwrap());
        }
        let ready = if config.sentinel { "+monitor" } else { "Ready to accept connections" };
        self.process = Some(command.spawn().unwrap());
        wait_until("the server is ready", || self.has_ended() || self.log().contains(ready));
        if self.has_ended() {
            self.process = None;
        }
        self.process.is_some()
    }

    fn has_ended(&mut self) -> bool {
        self.process.as_mut().is_none_or(|process| process.try_wait().unwrap().is_some())
    }

    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }

    fn status(&self, field: &str) -> String {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        status
            .lines()
            .find_map(|line| line.strip_prefix(field))
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .into()
    }

    /// The most that the process has ever held, in bytes.
    pub fn peak_memory(&self) -> u64 {
        self.status("VmHWM:").parse::<u64>().unwrap() * 1024
    }

    /// Stops the process until it gets SIGCONT.
    pub fn freeze(&self) {
        self.signal(libc::SIGSTOP);
        wait_until("the server stands still", || self.status("State:") == "T");
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    pub fn signal(&self, signal: i32) {
        assert!(signals::send(self.pid(), signal));
    }

    /// As `kill -9`.
    pub fn kill(&mut self) {
        let crashed = self.process.is_some() && self.has_ended();
        if let Some(mut process) = self.process.take() {
            // A child that is saving would keep the server's files, and on old hosts its port.
            let children = fs::read_to_string(format!("/proc/{0}/task/{0}/children", process.id()));
            process.kill().unwrap();
            for child in children.unwrap_or_default().split_whitespace() {
                signals::send(child.parse().unwrap(), libc::SIGKILL);
            }
            process.wait().unwrap();
        }
        if std::thread::panicking() {
            let log = self.log();
            let start = log.find("BUG REPORT START").unwrap_or(log.len().saturating_sub(1500));
            println!(
                "log of port {}:\n{}",
                self.port,
                String::from_utf8_lossy(&log.as_bytes()[start..log.len().min(start + 5000)])
            );
        } else {
            assert!(!crashed, "the server ended by itself:\n{}", self.log());
            self.assert_clean_log();
        }
    }

    /// A server logs `CRITICAL` when a command from its primary or its AOF fails.
    pub fn assert_clean_log(&self) {
        let log = self.log();
        let signs = [
            "BUG REPORT",
            "CRITICAL",
            "API misuse",
            "internal error",
            "MEMCHECK-ERROR",
            "streams differ",
        ];
        for sign in signs {
            assert!(!log.contains(sign), "{sign} in the log:\n{log}");
        }
    }

    pub fn shut_down(&mut self) {
        self.signal(libc::SIGTERM);
        self.await_end();
    }

    /// Waits for a shutdown that has been asked for.
    pub fn await_end(&mut self) {
        wait_until("the server has shut down", || self.has_ended());
        self.process = None;
        self.assert_clean_log();
    }

    pub fn restart(&mut self) {
        self.kill();
        self.start();
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.dir.path().join(file)
    }

    /// The file that holds the commands of an AOF that was never rewritten.
    pub fn aof_path(&self) -> PathBuf {
        let incremental = self.path("appendonlydir/appendonly.aof.1.incr.aof");
        if incremental.exists() { incremental } else { self.path("appendonly.aof") }
    }

    pub fn aof(&self) -> Vec<u8> {
        fs::read(self.aof_path()).unwrap()
    }

    /// Whether the server found its AOF torn when it last started.
    pub fn has_cut_its_aof(&self) -> bool {
        self.log().contains("Truncating the AOF")
    }

    pub fn await_log(&self, text: &str) {
        wait_until(&format!("the log says `{text}`"), || self.log().contains(text));
    }

    /// Forgets a server that was meant to crash or to exit.
    pub fn bury(&mut self) {
        wait_until("the server has ended", || self.has_ended());
        self.process = None;
        fs::write(self.path("log"), "").unwrap();
    }

    /// Stops the server, whose log may show so many failed commands.
    pub fn stop_excusing(&mut self, errors: usize) {
        self.freeze();
        fs::write(self.path("log"), self.log().replacen("CRITICAL", "excused", errors)).unwrap();
        self.kill();
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("log")).unwrap()).into()
    }

    pub fn client(&self) -> Client {
        let mut client = Client::connect(self.port).unwrap();
        if let Some(login) = &self.config.login {
            client.ok(login);
        }
        client
    }

    /// Makes this a replica of `primary`, and waits until it has caught up.
    pub fn follow(&self, primary: &Server) {
        self.client().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.public_port()));
        self.catch_up(primary);
    }

    /// Takes this replica's link down until it follows a primary again, which it can then resume.
    pub fn lose_link(&self) {
        self.client().ok(&format!("REPLICAOF 127.0.0.1 {}", free_port()));
    }

    pub fn start_replica(&self) -> Server {
        let replica = self.config.clone().start();
        replica.follow(self);
        replica
    }

    pub fn catch_up(&self, primary: &Server) {
        let mut replica = self.client();
        wait_until("the link is up", || replica.info("master_link_status") == "up");
        let offset = primary.client().number("master_repl_offset");
        wait_until("the replica has caught up", || replica.number("slave_repl_offset") >= offset);
    }

    /// After a full sync, a primary may hold its stream back for a second. A test that must get a
    /// write through before a deadline waits for that first.
    pub fn await_stream(&self, primary: &Server) {
        primary.client().ok("SET streaming 1; DEL streaming");
        self.catch_up(primary);
    }

    /// The replica has this primary's data, and so has the primary after a restart.
    #[track_caller]
    pub fn assert_replica_and_aof_agree(&mut self, replica: &Server) {
        let digest = self.client().run("DEBUG DIGEST");
        replica.catch_up(self);
        replica.client().expect("DEBUG DIGEST", &digest);
        self.restart();
        self.client().expect("DEBUG DIGEST", &digest);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
