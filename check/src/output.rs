//! The result, for people and for scripts.

use crate::node::Node;
use crate::verdict::{Problem, Verdict};
use serde_json::json;

pub fn table(nodes: &[Node], verdict: &Verdict) -> String {
    let cells = |node: &Node| {
        let lacking = if node.info.is_empty() || node.is_sentinel() { "-" } else { "missing" };
        [
            node.name(),
            node.role().unwrap_or("unknown").into(),
            node.server_version().unwrap_or("-").into(),
            node.module_version().unwrap_or(lacking).into(),
            node.hashes().map_or("-".into(), |count| count.to_string()),
        ]
    };
    let header = ["NODE", "ROLE", "SERVER", "MODULE", "TTL HASHES"].map(String::from);
    let rows: Vec<_> = [header].into_iter().chain(nodes.iter().map(cells)).collect();
    let line = |row: &[String; 5], state: &str| {
        let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0) + 2;
        let cells =
            row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column)));
        cells.chain([state.into()]).collect::<String>()
    };
    let mut lines = vec![line(&rows[0], "STATE")];
    for ((row, node), problems) in rows[1..].iter().zip(nodes).zip(&verdict.problems) {
        lines.push(line(row, if problems.is_empty() { "ok" } else { "NOT SAFE" }));
        lines.extend(problems.iter().map(|problem| format!("    {}", problem.text())));
        lines.extend(node.findings.iter().map(|finding| format!("    DOCTOR: {finding}")));
    }
    lines.extend([
        String::new(),
        verdict.summary.into(),
        format!("Next step: {}", verdict.next_step),
    ]);
    lines.join("\n")
}

pub fn json(nodes: &[Node], verdict: &Verdict) -> String {
    let describe = |(node, problems): (&Node, &Vec<Problem>)| {
        let differing = problems.iter().filter_map(|problem| match problem {
            Problem::Differs(name, value, _) => Some((name.to_string(), json!(value))),
            _ => None,
        });
        json!({
            "address": node.name(),
            "role": node.role(),
            "server_version": node.server_version(),
            "module_version": node.module_version(),
            "ttl_hashes": node.hashes(),
            "dropped_commands": node.dropped(),
            "differing_settings": differing.collect::<serde_json::Map<_, _>>(),
            "doctor": node.findings,
            "problems": problems.iter().map(Problem::text).collect::<Vec<_>>(),
            "safe": problems.is_empty(),
        })
    };
    let nodes: Vec<_> = nodes.iter().zip(&verdict.problems).map(describe).collect();
    let Verdict { is_safe, summary, next_step, .. } = verdict;
    format!(
        "{:#}",
        json!({"safe": is_safe, "verdict": summary, "next_step": next_step, "nodes": nodes})
    )
}
