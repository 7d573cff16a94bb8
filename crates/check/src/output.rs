//! The result, for people and for scripts.

use crate::node::{Answer, Lag, Node};
use crate::verdict::{Problem, Verdict};
use serde_json::{Map, Value, json};

const HEADER: [&str; 7] = ["NODE", "ROLE", "SERVER", "MODULE", "TTL HASHES", "STATE", "LAG"];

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
        Answer::Sentinel { version, .. } => Some(&version.text),
        Answer::Server(server) => Some(&server.version.text),
    }
}

fn findings(node: &Node) -> &[String] {
    node.module().map_or(&[], |module| &module.findings)
}

pub fn table(nodes: &[Node], verdict: &Verdict) -> String {
    let header = HEADER.map(String::from);
    let rows: Vec<Row> =
        nodes.iter().zip(&verdict.problems).map(|(node, problems)| row(node, problems)).collect();
    let mut widths = HEADER.map(str::len);
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.len().max(*width);
        }
    }

    let mut lines = vec![line(&header, &widths)];
    for (nth, node) in nodes.iter().enumerate() {
        let problems = &verdict.problems[nth];
        lines.push(line(&rows[nth], &widths));
        let texts: Vec<String> = problems.iter().map(Problem::text).collect();
        for text in &texts {
            lines.push(format!("    {text}"));
        }
        for note in &verdict.notes[nth] {
            lines.push(format!("    Note: {note}"));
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

fn lag(node: &Node) -> Option<Lag> {
    node.server()?.lag
}

fn row(node: &Node, problems: &[Problem]) -> Row {
    let (module, hashes) = match node.module() {
        Some(module) => (module.version.text.clone(), module.counts.hashes.to_string()),
        None if node.server().is_some() => ("missing".into(), "-".into()),
        None => ("-".into(), "-".into()),
    };
    let role = role(node).unwrap_or("unknown");
    let version = server_version(node).unwrap_or("-");
    let state = if problems.is_empty() { "ok" } else { "NOT SAFE" };
    let lag = match lag(node) {
        Some(Lag::Of(time)) => format!("{:.1} s", time.as_secs_f64()),
        Some(Lag::Over(time)) => format!("over {} s", time.as_secs()),
        None => String::new(),
    };
    [node.address.to_string(), role.into(), version.into(), module, hashes, state.into(), lag]
}

fn line(row: &Row, widths: &[usize]) -> String {
    let mut line = String::new();
    for (cell, width) in row.iter().zip(widths) {
        line.push_str(&format!("{cell:width$}  "));
    }
    line.trim_end().into()
}

pub fn json(nodes: &[Node], verdict: &Verdict) -> String {
    let mut descriptions = Vec::new();
    for (nth, node) in nodes.iter().enumerate() {
        descriptions.push(describe(node, &verdict.problems[nth], &verdict.notes[nth]));
    }
    let whole = json!({
        "safe": verdict.is_safe,
        "verdict": verdict.summary,
        "next_step": verdict.next_step,
        "nodes": descriptions,
    });
    format!("{whole:#}")
}

fn describe(node: &Node, problems: &[Problem], notes: &[String]) -> Value {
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
        "lag_ms": lag(node).map(|(Lag::Of(time) | Lag::Over(time))| time.as_millis() as u64),
        "notes": notes,
        "doctor": findings(node),
        "problems": problems.iter().map(Problem::text).collect::<Vec<_>>(),
        "safe": problems.is_empty(),
    })
}
