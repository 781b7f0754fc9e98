//! Times and sizes, for people.

/// A time, to three digits or so.
pub fn duration(ns: f64) -> String {
    scaled(ns, 1000.0, &["ns", "µs", "ms", "s"])
}

/// A size, to three digits or so.
pub fn size(bytes: f64) -> String {
    scaled(bytes, 1024.0, &["B", "KiB", "MiB", "GiB", "TiB"])
}

fn scaled(mut value: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= step && unit + 1 < units.len() {
        value /= step;
        unit += 1;
    }
    let decimals = usize::from(value < 100.0 && (unit > 0 || value.fract() != 0.0));
    format!("{value:.decimals$} {}", units[unit])
}

/// Parses a size: bytes, or with a unit, such as `500MB` or `2GiB`. A small `m` alone is left to
/// mean minutes.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let lowercase = unit.to_ascii_lowercase();
    let prefix = lowercase.strip_suffix('b').unwrap_or(&lowercase);
    let (prefix, step) = prefix.strip_suffix('i').map_or((prefix, 1000_f64), |it| (it, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = number.trim().parse::<f64>().ok().zip(power.filter(|_| unit != "m"));
    let bytes = bytes.map(|(number, power)| number * step.powi(power as i32));
    let bytes = bytes.filter(|bytes| (1.0..1e18).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or_else(|| "give a size, such as 500MB or 2GiB".into())
}

/// A number of things, with their name in the singular or the plural.
pub fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_decimal_or_binary_units() {
        for (text, bytes) in [
            ("4096", 4096),
            ("1.5kB", 1500),
            ("10M", 10_000_000),
            ("2 GiB", 2 << 30),
            ("1mb", 1_000_000),
        ] {
            assert_eq!(parse_size(text), Ok(bytes));
        }
        for text in ["", "10m", "0", "-1MB", "1XB", "MB", "NaN"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
