//! Latency by percentile, with the tail stretched as HdrHistogram's plots have it.

use std::path::Path;

use crate::units::duration;
use anyhow::Result;
use hivesync_perf::{Distance, Row};
use plotters::prelude::*;

const STEPS_PER_NINE: u32 = 12;
/// A percentile is drawn only if so many samples lie beyond it.
const TAIL_SAMPLES: f64 = 10.0;
const MAX_NINES: f64 = 4.0;

/// From Okabe and Ito's palette, which the colour-blind can tell apart. Other rows are not drawn.
fn colour(name: &str) -> Option<RGBColor> {
    Some(match name {
        "hivesync" => RGBColor(213, 94, 0),
        "table_latest" => RGBColor(0, 0, 0),
        "aeron" => RGBColor(0, 114, 178),
        "iceoryx2" => RGBColor(0, 158, 115),
        "zenoh" | "shaq" => RGBColor(204, 121, 167),
        "unix_socket" | "bcast" => RGBColor(230, 159, 0),
        "rtipc" => RGBColor(86, 180, 233),
        "floor" => RGBColor(150, 150, 150),
        _ => return None,
    })
}

fn curve(row: &Row, distance: Distance, nines: f64) -> Vec<(f64, f64)> {
    let steps = (1..).map(|step| f64::from(step) / f64::from(STEPS_PER_NINE));
    let time = |nines: f64| {
        row.histogram(Some(distance)).value_at_quantile(1.0 - 0.1_f64.powf(nines)) as f64
    };
    steps.take_while(|&it| it <= nines).map(|it| (it, time(it) / row.trips())).collect()
}

/// Draws the distance that the most rounds have met.
pub fn draw(path: &Path, title: &str, rows: &[Row]) -> Result<()> {
    let rows: Vec<_> = rows.iter().filter(|row| colour(row.name).is_some()).collect();
    let samples_at = |distance| rows.iter().map(|row| row.histogram(Some(distance)).len()).min();
    let is_near = samples_at(Distance::Near) >= samples_at(Distance::Far);
    let distance = if is_near { Distance::Near } else { Distance::Far };
    let title = format!("{title}, {} cores", distance.name());
    let samples = samples_at(distance).unwrap_or(0) as f64;
    let nines = (samples / TAIL_SAMPLES).log10().clamp(1.0, MAX_NINES);
    let curves: Vec<_> = rows.iter().map(|row| curve(row, distance, nines)).collect();
    let times = || curves.iter().flatten().map(|&(_, time)| time);
    let least = times().fold(f64::MAX, f64::min);
    let most = times().fold(1.0, f64::max);
    let decades = 10_f64.powf(least.log10().floor())..10_f64.powf(most.log10().ceil());
    let area = SVGBackend::new(path, (760, 420)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption(title, ("sans-serif", 20))
        .margin(14)
        .margin_right(30)
        .x_label_area_size(44)
        .y_label_area_size(76)
        .build_cartesian_2d(0.0..nines, decades.log_scale())?;
    (chart.configure_mesh().label_style(("sans-serif", 15)))
        .x_labels(nines as usize + 1)
        .x_label_formatter(&|&nines| {
            format!(
                "{:.*}%",
                (nines as usize).saturating_sub(2),
                100.0 - 100.0 * 0.1_f64.powf(nines)
            )
        })
        .x_max_light_lines(0)
        .y_label_formatter(&|&ns| duration(ns))
        .x_desc("Percentile")
        .y_desc("One way")
        .draw()?;
    for (row, curve) in rows.iter().zip(curves) {
        let style = colour(row.name).unwrap_or(BLACK).stroke_width(if row.name == "hivesync" {
            3
        } else {
            2
        });
        (chart.draw_series(LineSeries::new(curve, style))?.label(row.name))
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
    }
    (chart.configure_series_labels().position(SeriesLabelPosition::UpperLeft))
        .label_font(("sans-serif", 15))
        .background_style(WHITE.mix(0.85))
        .draw()?;
    Ok(area.present()?)
}
