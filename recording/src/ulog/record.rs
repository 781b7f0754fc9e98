//! The syntax of one record. PX4 calls these messages, but only some become messages of a stream.

use hivesync::Value;

const SYNC_MARKER: [u8; 8] = [0x2F, 0x73, 0x13, 0x20, 0x25, 0x0C, 0xBB, 0x12];
/// Also bounds the work of trying to parse a record at every byte of a damaged stretch.
const MAX_NAME_BYTES: usize = 255;

#[derive(Debug, Clone, Copy)]
pub(super) enum Record<'a> {
    Format {
        name: &'a str,
        fields: &'a [u8],
    },
    /// Says which topic the data with this id belongs to.
    Subscription {
        id: u16,
        topic: &'a str,
        instance: u8,
    },
    Data {
        id: u16,
        bytes: &'a [u8],
    },
    Text(Text<'a>),
    Parameter {
        name: &'a str,
        value: Value,
    },
    Dropout {
        duration_ms: u16,
    },
    Sync,
    /// Flags, information, a parameter's default, or the end of a subscription.
    Unplayed,
    /// Of a type or a form that is not known here.
    Unknown,
}

/// A logged string.
#[derive(Debug, Clone, Copy)]
pub(super) struct Text<'a> {
    /// From 0, an emergency, to 7, debugging.
    pub level: u8,
    pub tag: Option<u16>,
    pub timestamp_us: u64,
    pub bytes: &'a [u8],
}

/// The record at the start of `bytes` and its size. None if `bytes` ends before the record does.
pub(super) fn parse(bytes: &[u8]) -> Option<(Record<'_>, usize)> {
    let [low, high, kind, rest @ ..] = bytes else { return None };
    let payload = rest.get(..usize::from(u16::from_le_bytes([*low, *high])))?;
    Some((parse_payload(*kind, payload).unwrap_or(Record::Unknown), 3 + payload.len()))
}

/// Whether `bytes` starts with a type that a present or future record could have.
pub(super) fn has_letter_type(bytes: &[u8]) -> bool {
    bytes.get(2).is_some_and(u8::is_ascii_alphabetic)
}

fn parse_payload(kind: u8, payload: &[u8]) -> Option<Record<'_>> {
    Some(match (kind, payload) {
        (b'D', [low, high, bytes @ ..]) => {
            Record::Data { id: u16::from_le_bytes([*low, *high]), bytes }
        }
        (b'F', _) => {
            let colon = payload.iter().take(MAX_NAME_BYTES + 1).position(|&byte| byte == b':')?;
            Record::Format { name: name(&payload[..colon])?, fields: &payload[colon + 1..] }
        }
        (b'A', [instance, low, high, topic @ ..]) => Record::Subscription {
            id: u16::from_le_bytes([*low, *high]),
            topic: name(topic)?,
            instance: *instance,
        },
        (b'L', [level, rest @ ..]) => Record::Text(text(*level, None, rest)?),
        (b'C', [level, low, high, rest @ ..]) => {
            Record::Text(text(*level, Some(u16::from_le_bytes([*low, *high])), rest)?)
        }
        (b'P', _) => parameter(payload)?,
        (b'O', [low, high]) => Record::Dropout { duration_ms: u16::from_le_bytes([*low, *high]) },
        (b'S', _) if payload == SYNC_MARKER => Record::Sync,
        (b'I', pair) | (b'M' | b'Q', [_, pair @ ..]) => {
            key_value(pair).map(|_| Record::Unplayed)?
        }
        (b'R', [_, _]) => Record::Unplayed,
        (b'B', _) if (40..=255).contains(&payload.len()) => Record::Unplayed,
        _ => return None,
    })
}

fn name(bytes: &[u8]) -> Option<&str> {
    let is_name = (1..=MAX_NAME_BYTES).contains(&bytes.len());
    if is_name && bytes.iter().all(u8::is_ascii_graphic) {
        str::from_utf8(bytes).ok()
    } else {
        None
    }
}

fn text(level: u8, tag: Option<u16>, rest: &[u8]) -> Option<Text<'_>> {
    let level = match level {
        b'0'..=b'7' => level - b'0',
        // The format asks for a digit, but its plain number can mean nothing else.
        0..=7 => level,
        _ => return None,
    };
    let (timestamp, bytes) = rest.split_first_chunk()?;
    Some(Text { level, tag, timestamp_us: u64::from_le_bytes(*timestamp), bytes })
}

struct KeyValue<'a> {
    type_name: &'a str,
    name: &'a str,
    value: &'a [u8],
}

/// Splits a key such as `float MC_ROLL_P`, which follows its own length, from the value after it.
fn key_value(payload: &[u8]) -> Option<KeyValue<'_>> {
    let (key_len, rest) = payload.split_first()?;
    let (key, value) = rest.split_at_checked(usize::from(*key_len))?;
    let space = key.iter().position(|&byte| byte == b' ')?;
    Some(KeyValue { type_name: name(&key[..space])?, name: name(&key[space + 1..])?, value })
}

fn parameter(payload: &[u8]) -> Option<Record<'_>> {
    let pair = key_value(payload)?;
    let bytes = pair.value.try_into().ok()?;
    let value = match pair.type_name {
        "int32_t" => Value::I32(i32::from_le_bytes(bytes)),
        "float" => Value::F32(f32::from_le_bytes(bytes)),
        _ => return None,
    };
    Some(Record::Parameter { name: pair.name, value })
}
