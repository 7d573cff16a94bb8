//! Tables of figures, and their place in docs/performance.md.

use crate::data::{HOSTS, SUBJECTS, Samples, configs, quantile};
use std::{fmt, fs};
use testkit::ROOT;

/// A cell shows the range of its rounds if they differ by more than this share of their median.
const NOTABLE_SPREAD: f64 = 0.1;

pub struct Table {
    title: &'static str,
    columns: Vec<&'static str>,
    rows: Vec<(String, Vec<Samples>)>,
}

impl Table {
    /// Has a column for each subject, and one for the first's ratio to the best peer.
    pub fn new(title: &'static str) -> Self {
        Self::with_columns(title, &[&SUBJECTS[..], &["First ÷ best peer"]].concat())
    }

    pub fn with_columns(title: &'static str, columns: &[&'static str]) -> Self {
        Self { title, columns: columns.into(), rows: Vec::new() }
    }

    pub fn add(&mut self, measure: &str, cells: &[Samples]) {
        let mut cells = cells.to_vec();
        cells.resize(self.columns.len(), Samples::new());
        self.rows.push((measure.into(), cells));
    }

    /// Adds a row of the subjects' costs, with the ratio.
    pub fn compare(&mut self, measure: &str, costs: &[Samples]) {
        let peers = &costs[HOSTS.len()..];
        let best_peer = peers.iter().min_by(|left, right| median(left).total_cmp(&median(right)));
        let mut cells = costs.to_vec();
        cells.push(ratios(&costs[0], best_peer.unwrap()));
        self.add(measure, &cells);
    }
}

/// The ratio within each round.
pub fn ratios(dividends: &Samples, divisors: &Samples) -> Samples {
    dividends.iter().zip(divisors).map(|(dividend, divisor)| dividend / divisor).collect()
}

fn median(samples: &Samples) -> f64 {
    quantile(samples.clone(), 0.5)
}

fn figure(value: f64) -> String {
    let decimals = [100.0, 10.0].iter().take_while(|&&limit| value.abs() < limit).count();
    format!("{value:.decimals$}")
}

fn cell(samples: &Samples) -> String {
    if samples.is_empty() || !median(samples).is_finite() {
        return "–".into();
    }
    let [least, middle, most] = [0.0, 0.5, 1.0].map(|share| quantile(samples.clone(), share));
    if most - least > NOTABLE_SPREAD * middle {
        format!("{} ({}–{})", figure(middle), figure(least), figure(most))
    } else {
        figure(middle)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "### {}\n\n| | {} |", self.title, self.columns.join(" | "))?;
        writeln!(out, "|---|{}", "--:|".repeat(self.columns.len()))?;
        for (measure, cells) in &self.rows {
            let cells: Vec<_> = cells.iter().map(cell).collect();
            writeln!(out, "| {measure} | {} |", cells.join(" | "))?;
        }
        Ok(())
    }
}

/// Each subject's exact version and its allocator, as the server itself says.
fn servers() -> String {
    let mut described = Vec::new();
    for config in configs() {
        let allocator = config.clone().start().client().info("mem_allocator");
        described.push(format!("{:?} with {allocator}", config.host));
    }
    format!("Servers and their allocators: {}.", described.join(", "))
}

fn cpu_field<'a>(cpus: &'a str, name: &str) -> &'a str {
    cpus.lines()
        .find_map(|line| Some(line.strip_prefix(name)?.split_once(": ")?.1))
        .unwrap_or("unknown")
}

fn hardware() -> String {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap();
    let cores = cpus.lines().filter(|line| line.starts_with("processor")).count();
    let kind = if cpus.contains(" hypervisor") { "virtual cores" } else { "cores" };
    format!(
        "Hardware: {cores} {kind}, {} at {} MHz.",
        cpu_field(&cpus, "model name"),
        cpu_field(&cpus, "cpu MHz").split('.').next().unwrap()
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
    let page =
        format!("{head}{START}\n{}\n{}\n\n{}{END}{tail}", hardware(), servers(), tables.concat());
    fs::write(path, &page).unwrap();
    page
}
