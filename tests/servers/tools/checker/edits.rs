//! Random edits to a real server's files, library and settings, each followed by the check and a restart.

use super::{at, run};
use fastrand::Rng;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::TempDir;
use testkit::{Config, Host, Server, cluster, fixture, on_each};

const ROUNDS: usize = 40;
const RULE: &str = "job:=due:{}";
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Each goes to the end of the config file, and concerns the module or could hide a line that does.
const LINES: [&str; 10] = [
    "hashttl.expire-cpu-percent 50",
    "hashttl.expire-cpu-percent 500",
    "hashttl.expire-cpu-percent",
    "hashttl.expire-cpu-percent \"50",
    "hashttl.expiry-streams none",
    "hashttl.colour red",
    "HASHTTL.ACL-SYNC no",
    "include missing.conf",
    "include missing-*.conf",
    "include \"unclosed",
];

/// The server takes each of these, in its file and by CONFIG SET.
const TUNING: [&str; 8] = [
    "hz 20",
    "maxmemory 1gb",
    "maxmemory 2000m",
    "maxmemory-policy volatile-ttl",
    "notify-keyspace-events Ex",
    "slowlog-max-len 200",
    "slowlog-max-len 300",
    "repl-backlog-size 3000000",
];

/// Only the server can judge these, and all but the first stop it.
const UNJUDGED: [&str; 6] = [
    "# a comment with a lone \"",
    "maxmemory banana",
    "no-such-parameter yes",
    "logfile \"unclosed",
    "dir missing",
    "loadmodule /missing/other.so",
];

/// Each takes the place of the load arguments.
const ARGUMENTS: [&str; 7] = [
    "",
    "expiry-streams none",
    "expiry-streams job:=due",
    "expiry-streams job:=due:{} acl-sync no",
    "expiry-streams job:=due:{} acl-sync",
    "expiry-streams job:=due:{} subkey-events \"\"",
    "expiry-streams \"job:=due:{}\"x",
];

const CALLS: [&str; 5] = [
    "CONFIG REWRITE",
    "CONFIG SET maxmemory 2gb",
    "HASHTTL.CONFIG SET expire-cpu-percent 70",
    "HASHTTL.CONFIG SET expiry-streams job:=due:{},mail:=out:{}",
    "HASHTTL.CONFIG SET subkey-events T",
];

/// Where the `loadmodule` line stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    MainFile,
    IncludedFile,
    CommandLine,
}

struct Subject {
    server: Server,
    library: PathBuf,
    /// The file that has the `loadmodule` line, or would get one.
    file: PathBuf,
}

fn start(host: &Host, place: Place, is_cluster: bool) -> Subject {
    let dir = TempDir::new().unwrap();
    let library = dir.path().join("libhashttl.so");
    fs::copy(Server::library(), &library).unwrap();
    let line = format!("loadmodule {} expiry-streams {RULE}", library.display());
    let mut file = dir.path().join("server.conf");
    let mut config = if is_cluster { cluster::node(host) } else { host.config() };
    config = config.without_module();
    match place {
        Place::MainFile => config = config.with(&line),
        Place::IncludedFile => {
            file = dir.path().join("module.conf");
            fs::write(&file, line + "\n").unwrap();
            config = config.with("include module.conf");
        }
        Place::CommandLine => {
            let arguments = format!("--{line}").split(' ').map(String::from).collect();
            config = Config { arguments, ..config };
        }
    }
    let server = config.start_in(dir);
    if !is_cluster {
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v; SAVE");
    }
    Subject { server, library, file }
}

/// As a package does, so that the running server keeps its file.
fn replace(library: &Path, bytes: &[u8]) {
    let new = library.with_extension("new");
    fs::write(&new, bytes).unwrap();
    fs::set_permissions(&new, fs::Permissions::from_mode(0o755)).unwrap();
    fs::rename(new, library).unwrap();
}

/// The library under test, which says that it is another version of the same length.
fn library_of_version(version: &str) -> Vec<u8> {
    let mut bytes = fs::read(Server::library()).unwrap();
    let mark = format!("> {VERSION}\0");
    let at = bytes.windows(mark.len()).position(|window| window == mark.as_bytes()).unwrap();
    bytes[at + 2..at + 2 + VERSION.len()].copy_from_slice(version.as_bytes());
    bytes
}

fn edit_library(library: &Path, rng: &mut Rng) -> &'static str {
    let mut bytes = fs::read(Server::library()).unwrap();
    match rng.u8(..6) {
        0 => {
            replace(library, &library_of_version(&VERSION.replacen('0', "9", 1)));
            "a later library"
        }
        1 => {
            bytes.truncate(rng.usize(..bytes.len() / 2));
            replace(library, &bytes);
            "a part of the library"
        }
        2 => {
            // The header names the processor here.
            bytes[18] ^= 1;
            replace(library, &bytes);
            "a library for another processor"
        }
        3 => {
            replace(library, &fs::read(fixture("bystander")).unwrap());
            "another module as the library"
        }
        4 => {
            replace(library, &bytes);
            fs::set_permissions(library, fs::Permissions::from_mode(0o644)).unwrap();
            "a library that is not executable"
        }
        _ => {
            replace(library, &bytes);
            fs::remove_file(library).unwrap();
            "no library"
        }
    }
}

/// Says what it has done.
fn edit(subject: &Subject, rng: &mut Rng) -> String {
    let load = format!("loadmodule {}", subject.library.display());
    match rng.u8(..5) {
        0 => edit_library(&subject.library, rng).into(),
        1 => {
            let line = rng.choice(LINES).unwrap();
            subject.server.edit_file(|file| format!("{file}\n{line}\n"));
            format!("the line `{line}`")
        }
        2 => {
            let arguments = rng.choice(ARGUMENTS).unwrap();
            let old = fs::read_to_string(&subject.file).unwrap();
            let kept: Vec<_> = old.lines().filter(|line| !line.starts_with(&load)).collect();
            let count = rng.choice([0, 1, 1, 1, 1, 2]).unwrap();
            let added = format!("\n{load} {arguments}\n").repeat(count);
            fs::write(&subject.file, kept.join("\n") + &added).unwrap();
            format!("{count} loadmodule lines with `{arguments}`")
        }
        _ => {
            let call = rng.choice(CALLS).unwrap();
            // The host may refuse to rewrite a file that has been spoilt.
            subject.server.client().value(call);
            call.into()
        }
    }
}

fn tune(server: &Server, rng: &mut Rng) -> String {
    let line = rng.choice(TUNING).unwrap();
    if rng.bool() {
        server.edit_file(|file| format!("{file}\n{line}\n"));
        format!("the line `{line}`")
    } else {
        server.client().ok(&format!("CONFIG SET {line}"));
        format!("CONFIG SET {line}")
    }
}

/// Whether the server comes back with the module, and with the rules that it had.
fn restarts_whole(server: &mut Server) -> bool {
    let rules: (String, String) = server.client().get("HASHTTL.CONFIG GET expiry-streams");
    server.kill();
    if !server.launch_as_configured() {
        server.bury();
        return false;
    }
    let rules_now = server.client().run("HASHTTL.CONFIG GET expiry-streams");
    rules.1.split(',').all(|rule| {
        rules_now.contains(&format!("{rule}'")) || rules_now.contains(&format!("{rule},"))
    })
}

#[test]
fn safe_is_never_followed_by_a_failed_start_or_a_lost_module_or_rule() {
    let seed: u64 = std::env::var("HASHTTL_SEED").map_or(31, |seed| seed.parse().unwrap_or(31));
    let mut rng = Rng::with_seed(seed);
    on_each(Host::each(), |host| {
        let mut whole_restarts = 0;
        let mut false_alarms = 0;
        for _ in 0..ROUNDS {
            let place = rng
                .choice([Place::MainFile, Place::MainFile, Place::IncludedFile, Place::CommandLine])
                .unwrap();
            let is_cluster = rng.u8(..4) == 0;
            let mut subject = start(&host, place, is_cluster);
            let edits: Vec<_> = (0..rng.usize(1..=2)).map(|_| edit(&subject, &mut rng)).collect();

            // A cluster of one node without slots is down, which has no bearing on a restart.
            let risks = subject.server.client().run("HASHTTL.DOCTOR RISKS");
            let is_safe = risks == "['No problems found.']";
            if !is_cluster {
                assert_eq!(run(&at(&subject.server)).0 == 0, is_safe, "{risks}");
            }
            let tuning: Vec<_> = (0..3).map(|_| tune(&subject.server, &mut rng)).collect();
            let case =
                format!("seed {seed}, {place:?}, cluster {is_cluster}: {edits:?}, {tuning:?}");
            assert_eq!(subject.server.client().run("HASHTTL.DOCTOR RISKS"), risks, "{case}");
            if restarts_whole(&mut subject.server) {
                whole_restarts += 1;
                if !is_safe {
                    false_alarms += 1;
                    println!("false alarm for {case}: {risks}");
                }
            } else {
                assert!(!is_safe, "SAFE, and not whole after a restart: {case}");
            }
        }
        println!("{false_alarms} false alarms in {whole_restarts} whole restarts of {ROUNDS}");
        assert!(whole_restarts < ROUNDS && 3 * false_alarms < whole_restarts);
    });
}

#[test]
fn no_other_line_changes_the_verdict() {
    on_each(Host::each(), |host| {
        let subject = start(&host, Place::MainFile, false);
        for line in TUNING.iter().chain(&UNJUDGED) {
            subject.server.edit_file(|file| format!("{file}\n{line}\n"));
            let (status, output) = run(&at(&subject.server));
            assert_eq!(status, 0, "after `{line}`: {output}");
        }
    });
}

#[test]
fn a_later_library_is_the_normal_state_of_an_upgrade_and_an_earlier_one_is_not() {
    on_each(Host::each(), |host| {
        let subject = start(&host, Place::MainFile, false);
        for (version, expected) in
            [(VERSION.replacen('0', "9", 1), 0), (VERSION.into(), 0), ("0.3.0".into(), 1)]
        {
            replace(&subject.library, &library_of_version(&version));
            let (status, output) = run(&at(&subject.server));
            assert_eq!(status, expected, "{output}");
            assert_eq!(output.contains("An earlier version may not load"), expected == 1);
        }
    });
}
