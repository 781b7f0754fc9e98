//! Field names as CSV headings that no spreadsheet runs as a formula.
//!
//! In many countries a spreadsheet splits cells at `;`, so each part of a name after one is guarded too.

/// Whether the `index`th part of a name gets an apostrophe in front: because it would be a formula,
/// or because it looks as if it had got one.
fn needs_apostrophe(index: usize, part: &str) -> bool {
    let mut bare = part.trim_start_matches('\'');
    if index > 0 {
        // There a quote would be taken for the cell's own.
        bare = bare.trim_start_matches('"');
    }
    bare.trim_start().starts_with(['=', '+', '-', '@'])
}

/// Whether it could be taken for the heading of one of the first two columns.
fn is_reserved(name: &str) -> bool {
    ["tick", "time"].contains(&name.trim_start_matches('\''))
}

pub fn guard_formulas(text: &str) -> String {
    let guard_part = |(index, part): (usize, &str)| {
        if needs_apostrophe(index, part) { format!("'{part}") } else { part.into() }
    };
    text.split(';').enumerate().map(guard_part).collect::<Vec<_>>().join(";")
}

pub fn guard(name: &str) -> String {
    if is_reserved(name) { format!("'{name}") } else { guard_formulas(name) }
}

/// Undoes [`guard`].
pub fn unguard(heading: &str) -> String {
    let mut parts = Vec::new();
    for (index, part) in heading.split(';').enumerate() {
        let bare = part.strip_prefix('\'');
        parts.push(
            bare.filter(|it| is_reserved(heading) || needs_apostrophe(index, it)).unwrap_or(part),
        );
    }
    parts.join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_starts_a_formula_and_every_name_reads_back() {
        for (name, heading) in [
            ("=1", "'=1"),
            ("a;+1+1", "a;'+1+1"),
            ("-a; @b;c", "'-a;' @b;c"),
            ("a;'=1", "a;''=1"),
            ("a;\"=1\"", "a;'\"=1\""),
            ("time", "'time"),
            ("time;tick", "time;tick"),
            ("'plain;'b", "'plain;'b"),
        ] {
            assert_eq!((guard(name).as_str(), unguard(heading).as_str()), (heading, name));
        }
    }
}
