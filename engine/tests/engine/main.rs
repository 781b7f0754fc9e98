//! The library's behaviour while nothing goes wrong, and on bad input.

mod awaiting;
mod capture;
mod catching_up;
mod clock;
mod commands;
mod duals;
mod dynamic;
mod history;
mod hive;
mod in_place;
mod messages;
mod params;
mod reshaping;
mod tables;
mod topics;
mod typed_tables;
mod typed_topics;
mod waiting;

/// The text of the error that `result` must be.
#[track_caller]
fn refusal<T>(result: hivesync::Result<T>) -> String {
    result.err().expect("it was accepted").to_string()
}

/// Checks that `result` is an error whose text has all these parts.
#[track_caller]
fn assert_refused<T>(result: hivesync::Result<T>, parts: &[&str]) {
    let text = refusal(result);
    assert!(parts.iter().all(|part| text.contains(part)), "{text:?} lacks one of {parts:?}");
}
