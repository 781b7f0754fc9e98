//! The recent past of a number, as a sparkline.

use std::collections::VecDeque;

const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const KEPT: usize = 200;

#[derive(Debug, Default)]
pub struct History(VecDeque<f64>);

impl History {
    pub fn push(&mut self, sample: f64) {
        if self.0.len() == KEPT {
            self.0.pop_front();
        }
        self.0.push_back(sample);
    }

    fn last(&self, count: usize) -> impl Iterator<Item = f64> {
        self.0.iter().copied().skip(self.0.len().saturating_sub(count))
    }

    /// The least and the greatest of the last `count` samples that are finite.
    pub fn range(&self, count: usize) -> Option<[f64; 2]> {
        let finite = self.last(count).filter(|sample| sample.is_finite());
        finite.map(|it| [it, it]).reduce(|[low, high], [it, _]| [low.min(it), high.max(it)])
    }

    /// The last `width` samples, the newest at the right. One that is not finite leaves a gap.
    pub fn sparkline(&self, width: usize, [low, high]: [f64; 2]) -> String {
        // Halves, since the whole span of an `f64` is not one.
        let level = |sample: f64| (sample / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0) * 7.0;
        let bar =
            |it: f64| if it.is_finite() { BARS[(level(it).round() as usize).min(7)] } else { ' ' };
        format!("{:>width$}", self.last(width).map(bar).collect::<String>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_span_the_range_of_what_is_shown() {
        let line = |samples: &[f64], width| {
            let history = History(samples.iter().copied().collect());
            history.sparkline(width, history.range(width).unwrap_or_default())
        };
        assert_eq!(line(&[99.0, -7.0, -4.0, f64::NAN, 0.0], 4), "▁▄ █");
        assert_eq!(line(&[5.0, 5.0], 3), " ▁▁");
        assert_eq!(line(&[f64::MIN, f64::INFINITY, f64::MAX], 3), "▁ █");
    }
}
