//! Checks that the reader of a recording keeps the promises of its interface.

use hivesync::data::Datum;
use hivesync_recording::stream::{Message, Need, Reader, Row, Summary};

/// Every message of a reader that has just been opened, after checking them against its summary.
/// The reader's own error is returned.
pub fn read_all(summary: &Summary, reader: &mut dyn Reader) -> Result<Vec<Message>, String> {
    let messages = read_rest(reader)?;
    assert!(messages.is_sorted_by_key(|message| message.log_ns), "the times go back");
    for (index, stream) in summary.streams.iter().enumerate() {
        let count = messages.iter().filter(|message| message.stream == index).count();
        assert_eq!(count as u64, stream.messages, "the messages of {}", stream.name);
        assert!(count > 0, "{} has no message", stream.name);
        assert!(summary.streams[..index].iter().all(|other| other.name != stream.name));
    }
    if let (Some(first), Some(last)) = (messages.first(), messages.last()) {
        assert_eq!((first.log_ns, last.log_ns), (summary.start_ns, summary.end_ns));
    }
    Ok(messages)
}

fn read_rest(reader: &mut dyn Reader) -> Result<Vec<Message>, String> {
    let messages = std::iter::from_fn(|| reader.next().transpose());
    messages.collect::<Result<_, _>>().map_err(|error| format!("{error:#}"))
}

/// Checks that a seek gives exactly those of `all` the messages that `needs` asks for. The reader's
/// own error is returned.
pub fn check_seek(
    reader: &mut dyn Reader,
    all: &[Message],
    log_ns: i64,
    needs: &[Need],
) -> Result<(), String> {
    let (before, following) = all.split_at(all.partition_point(|message| message.log_ns < log_ns));
    let mut last_places: Vec<_> = (0..needs.len())
        .filter(|&stream| needs[stream] == Need::LastAndFollowing)
        .filter_map(|stream| before.iter().rposition(|message| message.stream == stream))
        .collect();
    last_places.sort();
    let mut expected: Vec<_> = last_places.into_iter().map(|place| &before[place]).collect();
    expected.extend(following.iter().filter(|message| needs[message.stream] != Need::Nothing));

    reader.seek(log_ns, needs).map_err(|error| format!("{error:#}"))?;
    let given = read_rest(reader)?;
    assert_eq!(given.len(), expected.len(), "the messages after a seek to {log_ns}");
    for (given, expected) in given.iter().zip(expected) {
        // A NaN differs from itself, but its text does not.
        let is_same = given == expected || format!("{given:?}") == format!("{expected:?}");
        assert!(is_same, "after a seek to {log_ns}: {given:?} instead of {expected:?}");
    }
    Ok(())
}

/// Checks that the fields are valid, and that the values have their types.
pub fn check_row(row: &Row) {
    let (numeric, others): (Vec<_>, Vec<_>) = row.fields.iter().partition(|it| it.is_numeric());
    let types = numeric.iter().flat_map(|field| vec![field.field_type(); field.value_count()]);
    assert!(types.eq(row.numbers.iter().map(|number| number.field_type())));
    assert_eq!(others.len(), row.others.len());
    let fits = |(field, value): (_, &Datum)| value.convert(field).is_ok();
    assert!(others.into_iter().zip(&row.others).all(fits));
    assert!(row.fields.iter().all(|field| field.check().is_ok()));
}
