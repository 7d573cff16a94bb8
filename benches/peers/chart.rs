//! docs/performance.svg: bytes a field against the size of the hash, and four headline figures.

use crate::data::SUBJECTS;
use crate::memory::SIZES;
use plotters::coord::Shift;
use plotters::prelude::*;
use testkit::ROOT;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// How the row begins in docs/performance.md, and the caption.
const PANELS: [(&str, &str); 4] = [
    ("HPEXPIRE, one hash", "CPU ns, HPEXPIRE in one hash of 1M fields"),
    ("HGET, hashes of 10", "CPU ns, HGET in hashes of 10 fields"),
    ("From the deadline to `hexpired`", "From the deadline to the event, p99, ms"),
    ("Clearing 1M", "Clearing 1M due fields under load, s"),
];
const COLOURS: [RGBColor; SUBJECTS.len()] = [
    RGBColor(0x1f, 0x5f, 0xb2),
    RGBColor(0x6f, 0xb2, 0xe0),
    RGBColor(0xc8, 0x50, 0x30),
    RGBColor(0xe8, 0xa0, 0x60),
    RGBColor(0x98, 0x98, 0x98),
];

/// Each subject's median, as it is printed; none if the section has not run yet.
fn figures<'a>(document: &'a str, row: &str) -> Vec<&'a str> {
    let line = document.lines().find(|line| line.starts_with(&format!("| {row}")));
    let cells = line.unwrap_or("").split('|').skip(2).take(SUBJECTS.len());
    cells.filter_map(|cell| cell.split_whitespace().next()).collect()
}

pub fn draw(document: &str) {
    let path = format!("{ROOT}/docs/performance.svg");
    let page = SVGBackend::new(&path, (880, 700)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    let (top, bottom) = page.split_vertically(370);
    draw_sizes(&top, document);
    for (panel, (row, caption)) in bottom.split_evenly((2, 2)).iter().zip(PANELS) {
        draw_bars(panel, caption, &figures(document, row));
    }
    page.present().unwrap();
}

fn draw_sizes(area: &Area, document: &str) {
    let sizes = SIZES.iter().flat_map(|size| figures(document, &format!("Hashes of {size} ")));
    let highest = sizes.filter_map(|figure| figure.parse().ok()).fold(1.0, f64::max);
    let mut chart = ChartBuilder::on(area)
        .caption(
            "Bytes a field (28 of them are data); lower is better throughout",
            ("sans-serif", 18),
        )
        .margin(12)
        .margin_right(35)
        .x_label_area_size(42)
        .y_label_area_size(40)
        .build_cartesian_2d((1..1_000_000).log_scale(), 0.0..highest * 1.05)
        .unwrap();
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("Fields in each hash").y_label_formatter(&|bytes| format!("{bytes:.0}"));
    mesh.light_line_style(TRANSPARENT)
        .max_light_lines(0)
        .label_style(("sans-serif", 15))
        .draw()
        .unwrap();
    for (nth, colour) in COLOURS.into_iter().enumerate().rev() {
        let mut points = Vec::new();
        for size in SIZES {
            let row = figures(document, &format!("Hashes of {size} "));
            if let Some(Ok(bytes)) = row.get(nth).map(|figure| figure.parse::<f64>()) {
                points.push((size as i32, bytes));
            }
        }
        let line = chart.draw_series(LineSeries::new(points, colour.stroke_width(2))).unwrap();
        line.label(SUBJECTS[nth])
            .legend(move |(x, y)| Rectangle::new([(x, y - 2), (x + 18, y + 2)], colour.filled()));
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE)
        .label_font(("sans-serif", 15))
        .draw()
        .unwrap();
}

fn label(panel: &Area, text: &str, x: i32, y: i32, size: i32) {
    panel.draw(&Text::new(text, (x, y), ("sans-serif", size))).unwrap()
}

fn draw_bars(panel: &Area, caption: &str, figures: &[&str]) {
    let values: Vec<f64> = figures.iter().map(|figure| figure.parse().unwrap()).collect();
    let longest = values.iter().copied().fold(0.0, f64::max);
    label(panel, caption, 15, 8, 18);
    for (nth, value) in values.iter().enumerate() {
        let top = 34 + 24 * nth as i32;
        let end = 171 + (value / longest * 210.0) as i32;
        panel.draw(&Rectangle::new([(170, top), (end, top + 17)], COLOURS[nth].filled())).unwrap();
        label(panel, SUBJECTS[nth], 15, top + 3, 15);
        label(panel, figures[nth], end + 6, top + 3, 15);
    }
}
