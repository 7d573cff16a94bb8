//! docs/performance.svg: a panel of bars for each headline figure.

use crate::data::SUBJECTS;
use crate::harness::ROOT;
use plotters::prelude::*;

/// How the row begins in docs/performance.md, and the caption.
const PANELS: [(&str, &str); 6] = [
    ("Bytes a field, 1 ×", "Bytes a field, 1 hash of 1M"),
    ("Bytes a field, 250000 ×", "Bytes a field, 250,000 hashes of 1"),
    ("HPEXPIRE, hash of 500,000", "CPU ns, HPEXPIRE in a hash of 500,000"),
    ("HGET, hashes of 10", "CPU ns, HGET in a hash of 10"),
    ("Deadline to", "Deadline to event, p99, ms"),
    ("1M fields in", "Clearing 1M due fields, s"),
];
const OURS: RGBColor = RGBColor(0x1f, 0x6f, 0xb2);
const THEIRS: RGBColor = RGBColor(0xa8, 0xa8, 0xa8);

pub fn draw(document: &str) {
    let path = format!("{ROOT}/docs/performance.svg");
    let page = SVGBackend::new(&path, (880, 450)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    let page = page.titled("Shorter is better", ("sans-serif", 16)).unwrap();
    for (panel, (row, caption)) in page.split_evenly((3, 2)).iter().zip(PANELS) {
        let line = document.lines().find(|line| line.starts_with(&format!("| {row}")));
        let figures: Vec<_> =
            line.unwrap_or("").split(" | ").skip(1).take(SUBJECTS.len()).collect();
        let values: Vec<f64> = figures.iter().map(|figure| figure.parse().unwrap()).collect();
        let longest = values.iter().copied().fold(0.0, f64::max);
        let label = |text: &str, x, y, size| {
            panel.draw(&Text::new(text, (x, y), ("sans-serif", size))).unwrap()
        };
        label(caption, 15, 8, 18);
        for (nth, value) in values.iter().enumerate() {
            let (top, end) = (34 + 24 * nth as i32, 171 + (value / longest * 210.0) as i32);
            let colour = if nth < 2 { OURS } else { THEIRS };
            panel.draw(&Rectangle::new([(170, top), (end, top + 17)], colour.filled())).unwrap();
            label(SUBJECTS[nth], 15, top + 3, 15);
            label(figures[nth], end + 6, top + 3, 15);
        }
    }
    page.present().unwrap();
}
