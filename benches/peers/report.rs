//! Tables of figures, and their place in docs/performance.md.

use crate::data::SUBJECTS;
use crate::harness::ROOT;
use std::{fmt, fs};

pub struct Row {
    measure: String,
    values: Vec<f64>,
    verdict: String,
}

pub struct Table {
    title: &'static str,
    columns: Vec<&'static str>,
    rows: Vec<Row>,
}

impl Table {
    pub fn new(title: &'static str) -> Self {
        Self::with_columns(title, &SUBJECTS)
    }

    pub fn with_columns(title: &'static str, columns: &[&'static str]) -> Self {
        Self { title, columns: columns.into(), rows: Vec::new() }
    }

    pub fn add(&mut self, measure: &str, values: &[f64]) -> &mut Row {
        self.rows.push(Row {
            measure: measure.into(),
            values: values.into(),
            verdict: String::new(),
        });
        self.rows.last_mut().unwrap()
    }
}

impl Row {
    /// The target holds for the first `hosts` columns.
    pub fn at_most(&mut self, limit: f64, hosts: usize) {
        let met: Vec<_> = self.values[..hosts].iter().map(|value| word(*value <= limit)).collect();
        self.verdict = format!("≤ {limit}: {}", met.join(", "));
    }

    /// The values are costs, and the target is a ratio of rates to the faster peer's.
    pub fn rate_at_least(&mut self, ratio: f64) {
        let peer = self.values[2].min(self.values[3]);
        let ratios = [0, 1].map(|host| peer / self.values[host]);
        let met = ratios.map(|own| format!("{own:.2} {}", word(own >= ratio)));
        self.verdict = format!("≥ {ratio}×: {}", met.join(", "));
    }
}

fn word(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}

fn figure(value: f64) -> String {
    let decimals = [100.0, 10.0].iter().take_while(|&&limit| value.abs() < limit).count();
    if value.is_nan() { "–".into() } else { format!("{value:.decimals$}") }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "### {}\n\n| | {} | Target |", self.title, self.columns.join(" | "))?;
        writeln!(out, "|---|{}---|", "--:|".repeat(self.columns.len()))?;
        self.rows.iter().try_for_each(|row| {
            let values: Vec<_> = row.values.iter().map(|value| figure(*value)).collect();
            writeln!(out, "| {} | {} | {} |", row.measure, values.join(" | "), row.verdict)
        })
    }
}

fn hardware() -> String {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap();
    let field = |name: &str| {
        cpus.lines()
            .find_map(|line| Some(line.strip_prefix(name)?.split_once(": ")?.1))
            .unwrap_or("unknown")
    };
    let cores = cpus.lines().filter(|line| line.starts_with("processor")).count();
    let kind = if cpus.contains(" hypervisor") { "virtual cores" } else { "cores" };
    format!(
        "Hardware: {cores} {kind}, {} at {} MHz.",
        field("model name"),
        field("cpu MHz").split('.').next().unwrap()
    )
}

const START: &str = "<!-- make bench writes from here -->\n";
const END: &str = "<!-- to here -->";

/// Puts `table` in place of the one with its title, or after the others. Returns the page.
pub fn write_to_document(table: &Table) -> String {
    let path = format!("{ROOT}/docs/performance.md");
    let text = fs::read_to_string(&path).unwrap();
    let (head, rest) = text.split_once(START).unwrap();
    let (body, tail) = rest.split_once(END).unwrap();
    let mut tables: Vec<_> = body.split("### ").skip(1).map(|old| format!("### {old}")).collect();
    match tables.iter_mut().find(|old| old.starts_with(&format!("### {}\n", table.title))) {
        Some(old) => *old = format!("{table}\n"),
        None => tables.push(format!("{table}\n")),
    }
    let page = format!("{head}{START}\n{}\n\n{}{END}{tail}", hardware(), tables.concat());
    fs::write(path, &page).unwrap();
    page
}
