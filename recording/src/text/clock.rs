//! Time columns: their names, units and dates.

use jiff::civil::{Date, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

/// The unit of a column of times.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TimeUnit {
    /// Seconds.
    Second,
    /// Milliseconds.
    Millisecond,
    /// Microseconds.
    Microsecond,
    /// Nanoseconds.
    Nanosecond,
}

const UNITS: [(TimeUnit, &[&str]); 4] = [
    (TimeUnit::Second, &["s", "sec", "secs", "second", "seconds", "sek"]),
    (TimeUnit::Millisecond, &["ms", "msec", "millis", "millisecond", "milliseconds"]),
    (TimeUnit::Microsecond, &["us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"]),
    (TimeUnit::Nanosecond, &["ns", "nsec", "nanos", "nanosec", "nanosecond", "nanoseconds"]),
];

/// The words of time columns' names, the surest first.
const NAMES: [&str; 13] = [
    "time",
    "timestamp",
    "stamp",
    "datetime",
    "zeit",
    "zeitstempel",
    "temps",
    "tiempo",
    "elapsed",
    "epoch",
    "unixtime",
    "ts",
    "t",
];
const FILLERS: [&str; 17] = [
    "in", "since", "boot", "start", "utc", "unix", "local", "rel", "relative", "header", "field",
    "sim", "log", "ros", "date", "system", "sample",
];

impl TimeUnit {
    pub(super) fn of_word(word: &str) -> Option<Self> {
        UNITS
            .iter()
            .find(|(_, words)| words.contains(&word.to_lowercase().as_str()))
            .map(|(unit, _)| *unit)
    }

    pub(super) fn name(self) -> &'static str {
        ["seconds", "milliseconds", "microseconds", "nanoseconds"][self as usize]
    }

    fn digits(self) -> usize {
        9 - 3 * self as usize
    }

    /// Exact for plain decimals: an `f64` would blur the nanoseconds of a date.
    pub(super) fn to_ns(self, number: &str) -> Option<i64> {
        let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
        let digits = self.digits() + 1;
        if decimals.bytes().all(|digit| digit.is_ascii_digit()) && whole.parse::<i64>().is_ok() {
            let tenths: i128 = format!("{whole}{:0<digits$.digits$}", decimals).parse().ok()?;
            return ((tenths + 5 * tenths.signum()) / 10).try_into().ok();
        }
        let ns = (number.parse::<f64>().ok()? * 10_f64.powi(self.digits() as i32)).round();
        (ns.abs() < i64::MAX as f64).then_some(ns as i64)
    }

    /// The one unit in which these first times are plausible for a robot's log, if there is one.
    pub(super) fn guess(times: &[f64], is_plain_time: bool) -> Option<Self> {
        let mut steps: Vec<_> =
            times.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| *step > 0.0).collect();
        steps.sort_by(f64::total_cmp);
        let step = steps.get(steps.len() / 2).copied().unwrap_or(0.0);
        // A date of 2001 to 2096, unless it steps as a count since boot does.
        let is_date = |unit: &Self| {
            let [first, step] = [times.first().copied().unwrap_or(0.0), step]
                .map(|it| it / 1000_f64.powi(*unit as i32));
            (1e9..4e9).contains(&first) && (step <= 600.0 || *unit != Self::Second)
        };
        let has_decimals = times.iter().any(|time| time.fract() != 0.0);
        UNITS.iter().map(|(unit, _)| *unit).find(is_date).or(match step {
            _ if step < 1.0 || (step < 10.0 && is_plain_time) || (step < 2.0 && has_decimals) => {
                Some(Self::Second)
            }
            2000.0..50_000.0 if !has_decimals => Some(Self::Microsecond),
            2e6.. if !has_decimals => Some(Self::Nanosecond),
            _ => None,
        })
    }
}

/// What a column's name says of it as a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TimeName {
    /// The lower, the surer.
    pub rank: usize,
    pub unit: Option<TimeUnit>,
}

pub fn words(name: &str) -> Vec<String> {
    name.split(|mark: char| !mark.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

impl TimeName {
    /// A lone `t` or `ms` is a time only in the first column.
    pub fn of(name: &str, is_first: bool) -> Option<Self> {
        let mut rank = None::<usize>;
        let mut unit = None;
        for word in words(name) {
            // As in "TimeUS".
            let joined = |it: &&str| {
                word.strip_prefix(it).is_some_and(|rest| {
                    rest.is_empty()
                        || (it.len() > 3 && rest != "s" && TimeUnit::of_word(rest).is_some())
                })
            };
            if let Some(found) = NAMES.iter().position(joined) {
                rank = Some(rank.unwrap_or(found).min(found));
                unit = unit.or(TimeUnit::of_word(&word[NAMES[found].len()..]));
            } else if !FILLERS.contains(&word.as_str()) {
                unit = Some(TimeUnit::of_word(&word)?);
            }
        }
        let rank = rank
            .or(unit.map(|_| NAMES.len()))
            .filter(|&rank| is_first || rank < NAMES.len() - 1)?;
        Some(Self { rank, unit })
    }

    pub fn is_plain(self) -> bool {
        ["time", "zeit", "temps", "tiempo", "elapsed", "t"]
            .contains(NAMES.get(self.rank).unwrap_or(&""))
    }
}

/// Which comes first in a date such as 01/02/2026.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
}

fn date(text: &str, order: DateOrder) -> Option<Date> {
    let [short, long] =
        if order == DateOrder::Dmy { ["%d/%m/%y", "%d/%m/%Y"] } else { ["%m/%d/%y", "%m/%d/%Y"] };
    let dashed = if order == DateOrder::Dmy { "%d-%m-%Y" } else { "%m-%d-%Y" };
    let has_year_first = text.bytes().take(4).filter(u8::is_ascii_digit).count() == 4;
    // A year has two digits at least, so that a version such as 1.2.3 is no date.
    if !has_year_first && text.bytes().rev().take_while(u8::is_ascii_digit).count() < 2 {
        return None;
    }
    let formats = match has_year_first {
        true => &["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"][..],
        false => &[
            short,
            long,
            dashed,
            "%d.%m.%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            "%d-%b-%Y",
            "%d %b %Y",
            "%d %B %Y",
            "%b %d, %Y",
            "%B %d, %Y",
        ],
    };
    formats
        .iter()
        .find_map(|format| Date::strptime(format, text).ok())
        .filter(|date| date.year() >= 1900)
}

/// The time of day, and its offset from UTC.
fn time_of_day(text: &str) -> Option<(Time, Offset)> {
    let text =
        text.trim_end_matches("UTC").trim_end_matches(['Z', 'z']).trim_end().replace(',', ".");
    let formats = [
        "%H:%M:%S%.f",
        "%H:%M:%S%.f%:z",
        "%H:%M:%S%.f%z",
        "%H:%M:%S%.f %z",
        "%H:%M:%S%.f%:::z",
        "%H:%M",
        "%I:%M:%S%.f %p",
        "%I:%M %p",
    ];
    let parsed = formats.iter().find_map(|format| BrokenDownTime::parse(format, &text).ok())?;
    Some((parsed.to_time().ok()?, parsed.offset().unwrap_or(Offset::UTC)))
}

/// Nanoseconds since 1970 of a date, a time of day or both. With no zone it is UTC.
pub fn date_time_ns(text: &str, order: DateOrder) -> Option<i64> {
    let text = text.trim().trim_end_matches('.');
    let start = text.find(':').map_or(text.len(), |colon| {
        text[..colon].trim_end_matches(|it: char| it.is_ascii_digit()).len()
    });
    let day = text[..start].trim_end_matches([' ', 'T', ',', '_']);
    let day = if day.is_empty() && start < text.len() {
        Date::constant(1970, 1, 1)
    } else {
        date(day, order)?
    };
    let (time, offset) =
        if start < text.len() { time_of_day(&text[start..])? } else { (Time::MIN, Offset::UTC) };
    offset.to_timestamp(day.to_datetime(time)).ok()?.as_nanosecond().try_into().ok()
}

pub fn is_date_time(cell: &str) -> bool {
    cell.len() < 48
        && cell.contains(|it: char| it.is_ascii_digit())
        && [DateOrder::Dmy, DateOrder::Mdy].iter().any(|&order| date_time_ns(cell, order).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_keep_their_nanoseconds() {
        for (unit, text, ns) in [
            (TimeUnit::Second, "1700000000.123456789", 1_700_000_000_123_456_789),
            (TimeUnit::Second, "4029.5389999999998", 4_029_539_000_000),
            (TimeUnit::Second, "-0.5", -500_000_000),
            (TimeUnit::Second, "5e-3", 5_000_000),
            (TimeUnit::Millisecond, "1.5", 1_500_000),
            (TimeUnit::Nanosecond, "1700000000123456789", 1_700_000_000_123_456_789),
        ] {
            assert_eq!(unit.to_ns(text), Some(ns), "{text}");
        }
        for bad in ["", "NaN", "1e30", "99999999999", "1.2.3"] {
            assert_eq!(TimeUnit::Second.to_ns(bad), None, "{bad}");
        }
    }

    #[test]
    fn dates_are_read_as_people_write_them() {
        let noon = 1_709_294_400_500_000_000;
        for text in [
            "2024-03-01T12:00:00.5Z",
            "2024-03-01 13:00:00.500+01:00",
            "2024/03/01 12:00:00.5",
            "01.03.2024 12:00:00,5",
            "3/1/24 12:00:00.5 PM",
            "1 Mar 2024 12:00:00.5 UTC",
            "March 1, 2024, 07:00:00.5 -0500",
        ] {
            assert_eq!(date_time_ns(text, DateOrder::Mdy), Some(noon), "{text}");
        }
        assert_eq!(date_time_ns("00:01:00.25", DateOrder::Mdy), Some(60_250_000_000));
        for other in ["1.5", "1.2.3", "12", "v1:2", "2024-13-01"] {
            assert!(!is_date_time(other), "{other}");
        }
    }

    #[test]
    fn the_usual_names_are_times_and_others_are_not() {
        let unit = |name| TimeName::of(name, false).map(|it| it.unit.map_or("?", TimeUnit::name));
        let times = [
            "Time",
            "__time",
            "field.header.stamp",
            "TimeUS",
            "time_boot_ms",
            "Zeit [ms]",
            "timestamp (ns)",
            "Time (µs)",
        ];
        assert_eq!(times.map(|it| &unit(it).unwrap()[..1]).concat(), "???mmmnm");
        assert!(
            ["T", "s", "ref_timestamp", "time_remaining", "times", "Time (min)", ""]
                .iter()
                .all(|it| unit(it).is_none())
        );
    }
}
