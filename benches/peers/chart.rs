//! docs/performance.svg: a panel of bars for each headline figure.

use crate::data::SUBJECTS;
use crate::harness::ROOT;
use crate::report::{Table, figure};
use plotters::prelude::*;

/// The section, the row in it, and the caption.
const PANELS: [(usize, usize, &str); 6] = [
    (0, 0, "Bytes a field, 1 hash of 1M"),
    (0, 3, "Bytes a field, 250,000 hashes of 1"),
    (1, 0, "CPU ns, HPEXPIRE in a hash of 500,000"),
    (1, 3, "CPU ns, HGET in a hash of 10"),
    (3, 0, "Deadline to event, p99, ms"),
    (3, 1, "Clearing 1M due fields, s"),
];
const OURS: RGBColor = RGBColor(0x1f, 0x6f, 0xb2);
const THEIRS: RGBColor = RGBColor(0xa8, 0xa8, 0xa8);

pub fn draw(tables: &[Table]) {
    let path = format!("{ROOT}/docs/performance.svg");
    let page = SVGBackend::new(&path, (880, 450)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    let page = page.titled("Shorter is better", ("sans-serif", 16)).unwrap();
    for (panel, (section, row, caption)) in page.split_evenly((3, 2)).iter().zip(PANELS) {
        let values = &tables[section].rows[row].values;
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
            label(&figure(*value), end + 6, top + 3, 15);
        }
    }
    page.present().unwrap();
}
