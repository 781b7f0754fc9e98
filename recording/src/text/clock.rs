//! Time columns: their names and units.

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
    /// Minutes.
    Minute,
    /// Hours.
    Hour,
}

const UNITS: [(TimeUnit, &[&str]); 4] = [
    (TimeUnit::Second, &["s", "sec", "secs", "second", "seconds", "sek"]),
    (TimeUnit::Millisecond, &["ms", "msec", "msecs", "millis", "millisecond", "milliseconds"]),
    (
        TimeUnit::Microsecond,
        &["us", "µs", "μs", "usec", "usecs", "micros", "microsecond", "microseconds"],
    ),
    (
        TimeUnit::Nanosecond,
        &["ns", "nsec", "nsecs", "nanos", "nanosec", "nanosecs", "nanosecond", "nanoseconds"],
    ),
];

/// These words also mean "minimum" and "height", so they never make a column a time.
const LONG_UNITS: [(TimeUnit, &[&str]); 2] = [
    (TimeUnit::Minute, &["min", "mins", "minute", "minutes"]),
    (TimeUnit::Hour, &["h", "hr", "hrs", "hour", "hours"]),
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
        let is_word = |it: &&str| it.chars().eq(word.chars().flat_map(char::to_lowercase));
        UNITS.iter().find(|(_, words)| words.iter().any(is_word)).map(|(unit, _)| *unit)
    }

    /// Like [`Self::of_word`], for a column that is known to be a time.
    pub(super) fn of_any_word(word: &str) -> Option<Self> {
        let long = LONG_UNITS.iter().find(|(_, words)| words.contains(&word));
        long.map(|(unit, _)| *unit).or_else(|| Self::of_word(word))
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Second => "seconds",
            Self::Millisecond => "milliseconds",
            Self::Microsecond => "microseconds",
            Self::Nanosecond => "nanoseconds",
            Self::Minute => "minutes",
            Self::Hour => "hours",
        }
    }

    /// How many nanoseconds it has.
    pub(super) fn ns(self) -> i64 {
        match self {
            Self::Second => 1_000_000_000,
            Self::Millisecond => 1_000_000,
            Self::Microsecond => 1_000,
            Self::Nanosecond => 1,
            Self::Minute => 60_000_000_000,
            Self::Hour => 3_600_000_000_000,
        }
    }

    /// Exact for plain decimals: an `f64` would blur the nanoseconds of a date.
    pub(super) fn to_ns(self, number: &str) -> Option<i64> {
        let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
        let digits = self.ns().ilog10() as usize + 1;
        let is_plain =
            decimals.bytes().all(|digit| digit.is_ascii_digit()) && whole.parse::<i64>().is_ok();
        if is_plain && !matches!(self, Self::Minute | Self::Hour) {
            let tenths: i128 = format!("{whole}{:0<digits$.digits$}", decimals).parse().ok()?;
            return ((tenths + 5 * tenths.signum()) / 10).try_into().ok();
        }
        let ns = (number.parse::<f64>().ok()? * self.ns() as f64).round();
        (ns.abs() < i64::MAX as f64).then_some(ns as i64)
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

/// Like [`words`], but a capital letter also starts a word, as in `stampNanosec`.
pub fn camel_words(name: &str) -> Vec<String> {
    let mut words = Vec::new();
    for mut rest in name.split(|mark: char| !mark.is_alphanumeric()).filter(|it| !it.is_empty()) {
        // A unit such as mS is one word.
        while TimeUnit::of_word(rest).is_none()
            && let Some(at) = rest.as_bytes().windows(2).position(is_hump)
        {
            words.push(rest[..=at].to_lowercase());
            rest = &rest[at + 1..];
        }
        words.push(rest.to_lowercase());
    }
    words
}

fn is_hump(pair: &[u8]) -> bool {
    pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase()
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

    /// Whether a name that is not one of the usual ones may still be that of a time, as
    /// `/imu/header/stamp` and `Device time (min)` may.
    pub fn is_hinted_by(name: &str) -> bool {
        let mut words = camel_words(name);
        if words.last().is_some_and(|word| TimeUnit::of_any_word(word).is_some()) {
            words.pop();
        }
        let is_time = |word: &String| word.ends_with("stamp") || NAMES.contains(&word.as_str());
        words.last().is_some_and(is_time)
            || ["minutes", "hours"].iter().any(|unit| name.eq_ignore_ascii_case(unit))
    }

    pub fn is_plain(self) -> bool {
        ["time", "zeit", "temps", "tiempo", "elapsed", "t"]
            .contains(NAMES.get(self.rank).unwrap_or(&""))
    }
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
