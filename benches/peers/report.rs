//! Tables of figures, and their place in docs/performance.md.

use crate::data::SUBJECTS;
use crate::harness::ROOT;
use std::{fmt, fs};

pub struct Table {
    title: &'static str,
    columns: Vec<&'static str>,
    rows: Vec<(String, Vec<f64>)>,
}

impl Table {
    /// Has a column for each subject, and one for the first's ratio to the better peer.
    pub fn new(title: &'static str) -> Self {
        Self::with_columns(title, &[&SUBJECTS[..], &["First ÷ better peer"]].concat())
    }

    pub fn with_columns(title: &'static str, columns: &[&'static str]) -> Self {
        Self { title, columns: columns.into(), rows: Vec::new() }
    }

    pub fn add(&mut self, measure: &str, values: &[f64]) {
        let mut values = values.to_vec();
        values.resize(self.columns.len(), f64::NAN);
        self.rows.push((measure.into(), values));
    }

    /// Adds a row of the four subjects' costs, with the ratio.
    pub fn compare(&mut self, measure: &str, costs: &[f64]) {
        self.add(measure, &[costs, &[costs[0] / costs[2].min(costs[3])]].concat());
    }
}

fn figure(value: f64) -> String {
    let decimals = [100.0, 10.0].iter().take_while(|&&limit| value.abs() < limit).count();
    if !value.is_finite() { "–".into() } else { format!("{value:.decimals$}") }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "### {}\n\n| | {} |", self.title, self.columns.join(" | "))?;
        writeln!(out, "|---|{}", "--:|".repeat(self.columns.len()))?;
        self.rows.iter().try_for_each(|(measure, values)| {
            let values: Vec<_> = values.iter().map(|value| figure(*value)).collect();
            writeln!(out, "| {measure} | {} |", values.join(" | "))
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
