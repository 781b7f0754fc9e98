//! Dates and times of day, as people write them.

use jiff::civil::{Date, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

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
    // A spreadsheet leaves out the hour, as in 12:10.5.
    let lacks_hour = text.matches(':').count() == 1 && text.contains('.');
    let text = if lacks_hour { format!("0:{text}") } else { text };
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

/// Puts the marks into a date and time such as `20270102T030405.5` or `20270102030405500`.
fn with_marks(text: &str) -> Option<String> {
    let are_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (day, rest) = text.split_at_checked(8).filter(|(day, _)| are_digits(day))?;
    let rest = rest.strip_prefix(['T', '_', '-']).unwrap_or(rest);
    let (time, rest) = rest.split_at_checked(6).filter(|(time, _)| are_digits(time))?;
    let point = match rest.len() {
        _ if !rest.starts_with(|it: char| it.is_ascii_digit()) => "",
        3 | 6 => ".",
        _ => return None,
    };
    let day = [&day[..4], &day[4..6], &day[6..]].join("-");
    let time = [&time[..2], &time[2..4], &time[4..]].join(":");
    Some(format!("{day}T{time}{point}{rest}"))
}

/// Nanoseconds since 1970 of a date, a time of day or both. With no zone it is UTC.
pub fn date_time_ns(text: &str, order: DateOrder) -> Option<i64> {
    let text = text.trim().trim_end_matches('.');
    let marked = with_marks(text);
    let text = marked.as_deref().unwrap_or(text);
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
    fn dates_are_read_as_people_write_them() {
        let noon = 1_709_294_400_500_000_000;
        for text in [
            "2024-03-01T12:00:00.5Z",
            "2024-03-01 13:00:00.500+01:00",
            "20240301T120000.500000",
            "20240301T130000.5+0100",
            "20240301_120000.5",
            "20240301120000500",
            "2024/03/01 12:00:00.5",
            "01.03.2024 12:00:00,5",
            "3/1/24 12:00:00.5 PM",
            "1 Mar 2024 12:00:00.5 UTC",
            "March 1, 2024, 07:00:00.5 -0500",
        ] {
            assert_eq!(date_time_ns(text, DateOrder::Mdy), Some(noon), "{text}");
        }
        assert_eq!(date_time_ns("00:01:00.25", DateOrder::Mdy), Some(60_250_000_000));
        assert_eq!(date_time_ns("01:00.25", DateOrder::Mdy), Some(60_250_000_000));
        for other in ["1.5", "1.2.3", "12", "v1:2", "2024-13-01"] {
            assert!(!is_date_time(other), "{other}");
        }
    }
}
