//! The common interfaces, which the gateway knows without being told.

fn entries() -> impl Iterator<Item = (&'static str, &'static str)> {
    let lines = include_str!("builtin.txt").lines().filter(|line| !line.starts_with('#'));
    lines.filter_map(|line| line.split_once(':'))
}

/// The name of each built-in message and service.
pub fn standard_names() -> impl Iterator<Item = &'static str> {
    entries().map(|(name, _)| name)
}

/// What the `.msg` or `.srv` file of a built-in interface would say.
pub fn file(interface: &str) -> Option<String> {
    entries().find(|(name, _)| *name == interface).map(|(_, members)| members.replace(',', "\n"))
}
