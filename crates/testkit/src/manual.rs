//! Runs the steps of the manual's recipes as they are written.

use super::{ROOT, Server, wait_until};
use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Output};

pub use super::product::{checker, rdb_tool};

pub fn check(args: &str) -> Output {
    Command::new(checker()).args(args.split(' ')).env_remove("REDISCLI_AUTH").output().unwrap()
}

fn is_ours(line: &str) -> bool {
    line.starts_with("loadmodule") || line.starts_with("hashttl.")
}

/// The config file after "Taking the module out".
pub fn without_the_module(file: &str) -> String {
    file.lines().filter(|line| !is_ours(line)).map(|line| format!("{line}\n")).collect()
}

/// The lines in the code block of one step.
pub fn lines_of(heading: &str, step: usize) -> Vec<String> {
    let mut manual = String::new();
    for page in ["upgrading", "deploying", "check", "backups", "operations", "../CHANGELOG"] {
        manual += &std::fs::read_to_string(format!("{ROOT}/docs/{page}.md")).unwrap();
    }
    let mut sections = manual.split("\n#").map(|section| section.trim_start_matches(['#', ' ']));
    let section = sections.find(|section| section.starts_with(heading)).unwrap();
    let (_, text) = section.split_once(&format!("\n{step}. ")).unwrap();
    let text = text.split(&format!("\n{}. ", step + 1)).next().unwrap();
    let block = text.split("```").nth(1).unwrap();
    block.trim().lines().map(|line| line.trim().to_string()).collect()
}

/// `servers` has the manual's names, and several may share one. `each` stands for all of them.
pub fn follow(heading: &str, step: usize, servers: &[(&str, &Server)]) {
    follow_lines(&lines_of(heading, step), servers);
}

pub fn follow_lines(lines: &[String], servers: &[(&str, &Server)]) {
    let mut clients = BTreeMap::new();
    let mut lines = lines.iter().map(|line| with_addresses(line, servers)).peekable();
    while let Some(line) = lines.next() {
        if let Some(script) = line.strip_prefix("$ ") {
            run_check(script);
            continue;
        }
        let (prompt, command) = line.split_once("> ").unwrap();
        let awaited = lines.next_if(|line| !line.contains("> "));
        let chosen: Vec<_> =
            servers.iter().filter(|(name, _)| [*name, "each"].contains(&prompt)).collect();
        assert!(!chosen.is_empty(), "there is no {prompt}");
        for (_, server) in chosen {
            let client = clients.entry(server.port).or_insert_with(|| server.client());
            let Some(awaited) = &awaited else {
                client.ok(command);
                continue;
            };
            wait_until(&format!("{line} gives {awaited}"), || {
                let reply: Option<String> = client.get(command);
                reply.unwrap_or_default().lines().any(|line| line == awaited)
            });
        }
    }
}

fn with_addresses(line: &str, servers: &[(&str, &Server)]) -> String {
    let mut line = line.to_string();
    for (name, server) in servers {
        let port = server.public_port();
        line = line.replace(&format!(" {name} 6379"), &format!(" 127.0.0.1 {port}"));
        line = line.replace(&format!(" {name}:6379"), &format!(" 127.0.0.1:{port}"));
        line = line.replace(&format!("-h {name}"), &format!("-p {port}"));
    }
    line
}

fn run_check(script: &str) {
    let output = check(script.strip_prefix("hashttl-check ").unwrap());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

/// Runs a line of the shell from a step, in `folder`, and returns what it prints.
pub fn run_in(folder: &Path, line: &str, servers: &[(&str, &Server)]) -> String {
    let script = with_addresses(line.strip_prefix("$ ").unwrap(), servers);
    let programs = rdb_tool().parent().unwrap().display().to_string();
    let path = format!("{programs}:{}", std::env::var("PATH").unwrap());
    let mut shell = Command::new("bash");
    shell.args(["-o", "pipefail", "-c", &script]).env("PATH", path).current_dir(folder);
    let output = shell.output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// A step's line that runs one of the Python examples.
pub fn example(line: &str, servers: &[(&str, &Server)]) -> Command {
    let arguments = with_addresses(line.strip_prefix("$ python ").unwrap(), servers);
    let mut command = Command::new(format!("{ROOT}/.tools/python/bin/python"));
    command.args(arguments.split(' ').map(|word| word.trim_matches('\''))).current_dir(ROOT);
    command
}

/// Runs such a line to its end, and returns what it prints.
pub fn run_example(line: &str, servers: &[(&str, &Server)]) -> String {
    let output = example(line, servers).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
