//! The result, for people and for scripts.

use crate::node::{Answer, Node};
use crate::verdict::{Problem, Verdict};
use serde_json::{Map, Value, json};

const HEADER: [&str; 5] = ["NODE", "ROLE", "SERVER", "MODULE", "TTL HASHES"];

type Row = [String; HEADER.len()];

fn role(node: &Node) -> Option<&'static str> {
    match node.answer {
        Answer::None => None,
        Answer::Sentinel { .. } => Some("sentinel"),
        Answer::Server(_) if node.is_primary() => Some("primary"),
        Answer::Server(_) => Some("replica"),
    }
}

fn server_version(node: &Node) -> Option<&str> {
    match &node.answer {
        Answer::None => None,
        Answer::Sentinel { version } => Some(&version.text),
        Answer::Server(server) => Some(&server.version.text),
    }
}

fn findings(node: &Node) -> &[String] {
    node.module().map_or(&[], |module| &module.findings)
}

pub fn table(nodes: &[Node], verdict: &Verdict) -> String {
    let header = HEADER.map(String::from);
    let rows: Vec<Row> = nodes.iter().map(row).collect();
    let mut widths = HEADER.map(str::len);
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.len().max(*width);
        }
    }

    let mut lines = vec![line(&header, &widths, "STATE")];
    for (nth, node) in nodes.iter().enumerate() {
        let problems = &verdict.problems[nth];
        lines.push(line(&rows[nth], &widths, if problems.is_empty() { "ok" } else { "NOT SAFE" }));
        let texts: Vec<String> = problems.iter().map(Problem::text).collect();
        for text in &texts {
            lines.push(format!("    {text}"));
        }
        // A finding that makes the node unsafe has just been shown.
        for finding in findings(node).iter().filter(|finding| !texts.contains(finding)) {
            lines.push(format!("    DOCTOR: {finding}"));
        }
    }
    lines.push(String::new());
    lines.push(verdict.summary.into());
    lines.push(format!("Next step: {}", verdict.next_step));
    lines.join("\n")
}

fn row(node: &Node) -> Row {
    let (module, hashes) = match node.module() {
        Some(module) => (module.version.text.clone(), module.counts.hashes.to_string()),
        None if node.server().is_some() => ("missing".into(), "-".into()),
        None => ("-".into(), "-".into()),
    };
    let role = role(node).unwrap_or("unknown");
    let version = server_version(node).unwrap_or("-");
    [node.address.to_string(), role.into(), version.into(), module, hashes]
}

fn line(row: &Row, widths: &[usize], state: &str) -> String {
    let mut line = String::new();
    for (cell, width) in row.iter().zip(widths) {
        line.push_str(&format!("{cell:width$}  "));
    }
    line + state
}

pub fn json(nodes: &[Node], verdict: &Verdict) -> String {
    let mut descriptions = Vec::new();
    for (node, problems) in nodes.iter().zip(&verdict.problems) {
        descriptions.push(describe(node, problems));
    }
    let whole = json!({
        "safe": verdict.is_safe,
        "verdict": verdict.summary,
        "next_step": verdict.next_step,
        "nodes": descriptions,
    });
    format!("{whole:#}")
}

fn describe(node: &Node, problems: &[Problem]) -> Value {
    let mut differing = Map::new();
    for problem in problems {
        if let Problem::Differs { setting, value, .. } = problem {
            differing.insert(setting.clone(), json!(value));
        }
    }
    json!({
        "address": node.address.to_string(),
        "role": role(node),
        "server_version": server_version(node),
        "module_version": node.module().map(|module| &module.version.text),
        "ttl_hashes": node.module().map(|module| module.counts.hashes),
        "fields_with_ttl": node.module().map(|module| module.counts.fields_with_ttl),
        "dropped_commands": node.server().map_or(0, |server| server.dropped),
        "differing_settings": differing,
        "doctor": findings(node),
        "problems": problems.iter().map(Problem::text).collect::<Vec<_>>(),
        "safe": problems.is_empty(),
    })
}
