//! The flags that say how to read a text file.

use clap::Args;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use hivesync_recording::{DateOrder, DecimalMark, Hints, Separator, TimeUnit};

/// A flag's values, each with its name and then any aliases.
type Choices<T> = &'static [(T, &'static [&'static str])];

const SEPARATORS: Choices<Separator> = &[
    (Separator::Tab, &["tab", "\t"]),
    (Separator::Semicolon, &["semicolon", ";"]),
    (Separator::Bar, &["bar", "|"]),
    (Separator::Comma, &["comma", ","]),
    (Separator::Space, &["space", " "]),
];
const DECIMAL_MARKS: Choices<DecimalMark> =
    &[(DecimalMark::Point, &["point", "."]), (DecimalMark::Comma, &["comma", ","])];
const TIME_UNITS: Choices<TimeUnit> = &[
    (TimeUnit::Second, &["s"]),
    (TimeUnit::Millisecond, &["ms"]),
    (TimeUnit::Microsecond, &["us", "µs"]),
    (TimeUnit::Nanosecond, &["ns"]),
    (TimeUnit::Minute, &["min"]),
    (TimeUnit::Hour, &["h"]),
];
const DATE_ORDERS: Choices<DateOrder> = &[(DateOrder::Dmy, &["dmy"]), (DateOrder::Mdy, &["mdy"])];

fn one_of<T: Copy + Send + Sync>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let values = choices.iter().map(|(_, names)| PossibleValue::new(names[0]).aliases(&names[1..]));
    PossibleValuesParser::new(values).map(move |given| {
        let choice = choices.iter().find(|(_, names)| names.contains(&given.as_str()));
        choice.expect("the parser takes only these names").0
    })
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Text files whose format cannot be detected")]
pub struct TextHints {
    /// The character between cells; `space` is any run of spaces and tabs
    #[arg(long, value_name = "MARK", value_parser = one_of(SEPARATORS))]
    separator: Option<Separator>,
    /// The character before decimals
    #[arg(long, value_name = "MARK", value_parser = one_of(DECIMAL_MARKS))]
    decimal: Option<DecimalMark>,
    /// The number of the line with the columns' names, or 0 if there is none
    #[arg(long, value_name = "LINE")]
    header: Option<u64>,
    /// The column with the time, by name or number; A+B is seconds and their nanoseconds
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// The unit of the time column
    #[arg(long, value_name = "UNIT", value_parser = one_of(TIME_UNITS))]
    time_unit: Option<TimeUnit>,
    /// Whether dates such as 01/02/2026 have the day or the month first
    #[arg(long, value_name = "ORDER", value_parser = one_of(DATE_ORDERS))]
    dates: Option<DateOrder>,
    /// Leave out a column, by name or number
    #[arg(long, value_name = "COLUMN")]
    skip: Vec<String>,
}

impl TextHints {
    pub fn to_hints(&self) -> Hints {
        Hints {
            separator: self.separator,
            decimal: self.decimal,
            header: self.header,
            time: self.time.clone(),
            time_unit: self.time_unit,
            dates: self.dates,
            skip: self.skip.clone(),
        }
    }
}
