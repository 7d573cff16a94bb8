//! `make run` on other people's machines, each of which is a folder that stands for the whole PATH.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::{Command, Output, Stdio};
use tempfile::TempDir;
use testkit::{Client, Host, Process, ROOT, Server, free_port, wait_until};

const BASICS: [&str; 6] = ["bash", "cat", "cut", "dirname", "env", "mkdir"];

struct Machine(TempDir);

impl Machine {
    /// It has all that the build needs, and nothing else.
    fn new(system: &str, user_id: u32) -> Self {
        let machine = Self(TempDir::new().unwrap());
        for name in BASICS {
            machine.link(name, &Path::new("/usr/bin").join(name));
        }
        machine.script("uname", &format!("echo {system}"));
        machine.script("id", &format!("echo {user_id}"));
        for name in ["cargo", "cc", "pkg-config"] {
            machine.script(name, "true");
        }
        machine
    }

    fn link(&self, name: &str, program: &Path) {
        symlink(program, self.0.path().join(name)).unwrap();
    }

    fn script(&self, name: &str, text: &str) {
        let path = self.0.path().join(name);
        fs::write(&path, format!("#!/bin/sh\n{text}\n")).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }

    fn command(&self, script: &str) -> Command {
        let mut command = Command::new(format!("{ROOT}/scripts/{script}"));
        command.env("PATH", self.0.path()).env_remove("SERVER");
        command
    }

    fn set_up(&self) -> (bool, String) {
        let Output { status, stderr, .. } = self.command("setup.sh").arg("run").output().unwrap();
        (status.success(), String::from_utf8(stderr).unwrap())
    }

    /// Starts the server as `make run` does, and gives what that has printed.
    fn run(&self) -> String {
        let port = free_port();
        let printed = self.0.path().join("printed");
        let mut command = self.command("run.sh");
        command.arg(Server::library()).env("PORT", port.to_string());
        let _server =
            Process::start(command.stdout(Stdio::from(fs::File::create(&printed).unwrap())));
        wait_until("the server is ready", || Client::connect(port).is_ok());
        assert!(!Client::connect(port).unwrap().info("hashttl_version").is_empty());
        fs::read_to_string(printed).unwrap()
    }
}

#[test]
fn a_server_and_a_client_that_are_there_are_taken() {
    let machine = Machine::new("Linux", 1000);
    machine.link("redis-server", &Host::named("redis-8.2").path);
    machine.script("valkey-cli", "true");
    assert_eq!(machine.set_up(), (true, String::new()));
    assert!(machine.run().contains("field TTLs of its own"));

    machine.link("valkey-server", &Host::named("valkey-8.1").path);
    let printed = machine.run();
    assert!(printed.contains("v=8.1.") && printed.contains("valkey-cli -p"), "{printed}");
}

#[test]
fn whatever_cannot_be_installed_is_named_in_one_message() {
    for has_apt in [false, true] {
        let machine = Machine::new("Linux", 1000);
        fs::remove_file(machine.0.path().join("cc")).unwrap();
        machine.link("redis-server", &Host::named("redis-5.0").path);
        if has_apt {
            machine.script("apt-get", "echo apt-get has run >&2");
        }
        let expected = "setup: please install these, and run make again:\n  - a C compiler\n  \
            - redis-server 6.0.9 or later, or valkey-server\n  - redis-cli or valkey-cli\n";
        assert_eq!(machine.set_up(), (false, expected.into()));
    }
}

#[test]
fn debian_gets_the_package_whose_server_lacks_field_ttls() {
    let releases = [("valkey", "valkey-8.1", "true"), ("redis", "redis-7.0", "exit 100")];
    for (product, host, knows_valkey) in releases {
        let machine = Machine::new("Linux", 1000);
        machine.script("sudo", "exec \"$@\"");
        machine.script("apt-cache", knows_valkey);
        machine.script("apt-get", "true");
        assert_eq!(machine.set_up(), (true, format!("setup: installing {product}-tools\n")));

        machine.link(&format!("{product}-check-rdb"), &Host::named(host).path);
        machine.script(&format!("{product}-cli"), "true");
        assert_eq!(machine.set_up(), (true, String::new()));
        assert!(machine.run().contains(&format!("{product}-cli -p")));
    }
}

#[test]
fn another_system_is_told_that_it_takes_linux() {
    let (succeeded, message) = Machine::new("Darwin", 501).set_up();
    assert!(
        !succeeded && message.contains("for Linux only") && message.lines().count() == 1,
        "{message}"
    );
}
