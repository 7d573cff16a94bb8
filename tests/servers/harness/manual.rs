//! Runs the steps of the manual's recipes as they are written.

use super::{ROOT, Server, wait_until};
use std::collections::BTreeMap;
use std::process::{Command, Output};

/// The program of `make build`.
pub fn checker() -> String {
    format!("{ROOT}/target/release/hashttl-check")
}

pub fn check(args: &str) -> Output {
    Command::new(checker()).args(args.split(' ')).env_remove("REDISCLI_AUTH").output().unwrap()
}

/// The config file after "Taking the module out".
pub fn without_the_module(file: &str) -> String {
    let is_ours = |line: &&str| line.starts_with("loadmodule") || line.starts_with("hashttl.");
    file.lines().filter(|line| !is_ours(line)).map(|line| format!("{line}\n")).collect()
}

/// The lines in the code block of one step.
fn lines_of(heading: &str, step: usize) -> Vec<String> {
    let read = |page| std::fs::read_to_string(format!("{ROOT}/docs/{page}.md")).unwrap();
    let manual = ["upgrading", "deploying"].map(read).concat();
    let section = manual.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let text = section.split_once(&format!("\n{step}. ")).unwrap().1;
    let text = text.split(&format!("\n{}. ", step + 1)).next().unwrap();
    text.split("```")
        .nth(1)
        .unwrap()
        .lines()
        .skip(1)
        .map(|line| line.trim().to_string())
        .filter(|line| !line.is_empty())
        .collect()
}

/// `servers` has the manual's names. `each` stands for all of them.
pub fn follow(heading: &str, step: usize, servers: &[(&str, &Server)]) {
    let with_addresses = |line: &str| {
        servers.iter().fold(line.to_string(), |line, (name, Server { port, .. })| {
            line.replace(&format!("{name} 6379"), &format!("127.0.0.1 {port}"))
                .replace(&format!("-h {name}"), &format!("-p {port}"))
        })
    };
    let mut clients = BTreeMap::new();
    let mut lines = lines_of(heading, step).into_iter().peekable();
    while let Some(line) = lines.next() {
        if let Some(args) = line.strip_prefix("$ hashttl-check ") {
            let output = check(&with_addresses(args));
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
            continue;
        }
        if let Some(script) = line.strip_prefix("$ ") {
            let output = Command::new("sh").args(["-c", &with_addresses(script)]).output().unwrap();
            let printed = String::from_utf8(output.stdout).unwrap();
            assert!(
                printed.contains("OK")
                    && printed.lines().all(|line| ["OK", "NOKEY"].contains(&line)),
                "{printed}"
            );
            continue;
        }
        let (prompt, command) = line.split_once("> ").unwrap();
        let awaited = lines.next_if(|line| !line.contains("> "));
        let chosen: Vec<_> =
            servers.iter().filter(|(name, _)| [*name, "each"].contains(&prompt)).collect();
        assert!(!chosen.is_empty(), "there is no {prompt}");
        for (name, server) in chosen {
            let client = clients.entry(name).or_insert_with(|| server.client());
            wait_until(&format!("{line} gives {awaited:?}"), || {
                let reply: Option<String> = client.get(&with_addresses(command));
                awaited.as_ref().is_none_or(|awaited| {
                    reply.unwrap_or_default().lines().any(|line| line == awaited)
                })
            });
        }
    }
}
