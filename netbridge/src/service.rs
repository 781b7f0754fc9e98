//! How an exported table or topic is sent: its priority, and its caps.

use crate::error::quoted;

const MIN_BYTES_PER_SECOND: u64 = 100;

/// Which data goes first when a link cannot carry all. A priority gets only what the higher ones
/// leave, and the tables, topics and senders of one priority get equal shares.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Priority {
    /// For what may wait, such as logs.
    Low,
    /// The default, and that of messages and requests.
    #[default]
    Normal,
    /// Before messages and requests.
    High,
    /// With urgent messages, before even the link's own traffic. It ignores a latency budget.
    Urgent,
}

/// The options of an export pattern. Each is None where the pattern leaves it to others.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Service {
    pub priority: Option<Priority>,
    pub max_hz: Option<f64>,
    pub max_bytes_per_second: Option<u64>,
}

pub(crate) fn is_possible_hz(hz: f64) -> bool {
    (0.001..=1e9).contains(&hz)
}

fn parse_priority(text: &str) -> Result<Priority, String> {
    match text {
        "low" => Ok(Priority::Low),
        "normal" => Ok(Priority::Normal),
        "high" => Ok(Priority::High),
        "urgent" => Ok(Priority::Urgent),
        _ => {
            Err(format!("there is no priority {}; give low, normal, high or urgent", quoted(text)))
        }
    }
}

impl Service {
    /// Reads options such as `priority=low max_hz=5`.
    pub fn parse(options: &str) -> Result<Self, String> {
        let mut service = Self::default();
        for option in options.split_whitespace() {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            let bad_value = |kind| format!("{name} is {}; give {kind}", quoted(value));
            let was_set = match name {
                "priority" => service.priority.replace(parse_priority(value)?).is_some(),
                "max_hz" => {
                    let hz = value.parse().map_err(|_| bad_value("a number"))?;
                    service.max_hz.replace(hz).is_some()
                }
                "max_bytes_per_second" => {
                    let bytes = value.parse().map_err(|_| bad_value("a whole number"))?;
                    service.max_bytes_per_second.replace(bytes).is_some()
                }
                _ => {
                    return Err(format!(
                        "there is no option {}; give priority, max_hz or max_bytes_per_second, as in \
                         \"camera/* priority=low max_hz=5\"",
                        quoted(name)
                    ));
                }
            };
            if was_set {
                return Err(format!("{name} is given twice; remove one"));
            }
        }
        Ok(service)
    }

    pub fn check(&self) -> Result<(), String> {
        if !self.max_hz.is_none_or(is_possible_hz) {
            return Err("max_hz must be 0.001 or more; leave it out for no cap".into());
        }
        if self.max_bytes_per_second.is_some_and(|bytes| bytes < MIN_BYTES_PER_SECOND) {
            return Err(format!(
                "max_bytes_per_second must be {MIN_BYTES_PER_SECOND} or more; leave it out for no cap"
            ));
        }
        Ok(())
    }

    /// Takes from `other` the options that it lacks.
    pub fn or(self, other: Self) -> Self {
        Self {
            priority: self.priority.or(other.priority),
            max_hz: self.max_hz.or(other.max_hz),
            max_bytes_per_second: self.max_bytes_per_second.or(other.max_bytes_per_second),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Pattern, Priority};

    #[test]
    fn options_are_read_and_bad_ones_say_why() {
        let plain: Pattern = "topic:camera/*".parse().unwrap();
        assert_eq!(
            "topic:camera/* max_hz=0.5  priority=low max_bytes_per_second=900"
                .parse::<Pattern>()
                .unwrap(),
            plain.priority(Priority::Low).max_hz(0.5).max_bytes_per_second(900)
        );
        for (text, problem) in [
            ("a priority=top", "give low, normal"),
            ("a rate=5", "no option \"rate\""),
            ("a max_hz=5Hz", "give a number"),
            ("a max_hz=NaN", "0.001 or more"),
            ("a max_bytes_per_second=0", "100 or more"),
            ("a max_hz=1 max_hz=2", "twice"),
            ("node:a priority=high", "only tables and topics"),
            ("a b", "give a name"),
        ] {
            let error = text.parse::<Pattern>().unwrap_err().to_string();
            assert!(error.contains(problem), "{text}: {error}");
        }
    }
}
