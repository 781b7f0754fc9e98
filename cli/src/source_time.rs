//! A point in a table's history, as a user writes it.

use std::str::FromStr;
use std::time::SystemTime;

const SECOND_NS: i128 = 1_000_000_000;
const UNITS: [(&str, i128); 9] = [
    ("", SECOND_NS),
    ("ns", 1),
    ("us", 1000),
    ("µs", 1000),
    ("ms", 1_000_000),
    ("s", SECOND_NS),
    ("m", 60 * SECOND_NS),
    ("min", 60 * SECOND_NS),
    ("h", 3600 * SECOND_NS),
];

const FORMS: &str = "give a source time such as 1520.25 (seconds) or 1520250000000ns, a time before the \
                     newest tick such as -2s or -150ms, or a time in UTC such as 2026-03-01T12:00:00Z";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SourceTime {
    /// In nanoseconds.
    At(i64),
    /// This many nanoseconds before the newest tick.
    BeforeNewest(i64),
}

/// Parses a decimal number and a unit. It uses no float, which would lose the last digits of a date.
fn nanoseconds(text: &str) -> Result<i64, &'static str> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = UNITS.iter().find(|(unit, _)| *unit == &text[number.len()..]);
    let (_, unit_ns) = unit.ok_or(FORMS)?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(FORMS);
    }
    let scaled = digits.parse::<i128>().ok().and_then(|digits| digits.checked_mul(*unit_ns));
    let scale = u32::try_from(fraction.len()).ok().and_then(|len| 10_i128.checked_pow(len));
    let (scaled, scale) = scaled.zip(scale).ok_or("it has too many digits")?;
    if scaled % scale != 0 {
        return Err("source times are whole nanoseconds; give fewer decimals");
    }
    i64::try_from(scaled / scale)
        .map_err(|_| "it is over 292 years; if it is in nanoseconds, add ns")
}

fn since_1970_ns(text: &str) -> Option<i64> {
    let date = humantime::parse_rfc3339_weak(text).ok()?;
    date.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_nanos().try_into().ok()
}

impl FromStr for SourceTime {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(span) = text.strip_prefix('-') {
            return nanoseconds(span).map(Self::BeforeNewest);
        }
        // A simulation may run below zero, and the bare minus sign is taken.
        if let Some(size) = text.strip_prefix("@-") {
            return nanoseconds(size).map(|size| Self::At(-size));
        }
        let text = text.strip_prefix('@').unwrap_or(text);
        since_1970_ns(text).map_or_else(|| nanoseconds(text), Ok).map(Self::At)
    }
}

impl SourceTime {
    /// In nanoseconds, given the source time of the newest tick.
    pub fn resolve(self, newest_ns: i64) -> i64 {
        match self {
            Self::At(time_ns) => time_ns,
            Self::BeforeNewest(span_ns) => newest_ns.saturating_sub(span_ns),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::SourceTime::{self, At, BeforeNewest};

    #[test]
    fn each_form_is_exact_to_the_nanosecond() {
        for (text, expected) in [
            ("1772366400.123456789", At(1_772_366_400_123_456_789)),
            ("2026-03-01T12:00:00.123456789Z", At(1_772_366_400_123_456_789)),
            ("9223372036854775807ns", At(i64::MAX)),
            (".5s", At(500_000_000)),
            ("@-1.5µs", At(-1500)),
            ("-2", BeforeNewest(2_000_000_000)),
            ("-0.5m", BeforeNewest(30_000_000_000)),
        ] {
            assert_eq!(text.parse(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn what_is_no_exact_time_is_refused() {
        let long = "9".repeat(50);
        for text in ["", "-", ".", "s", "--2", "+2", "1e9", "NaN", "1.2.3", "2d", "0.5ns", &long] {
            assert!(text.parse::<SourceTime>().is_err(), "{text}");
        }
    }
}
