//! A signed event: the version, the signature, and the *body*, whose hash is the event's id.
//! The body is the author's key, the time, the kind, the tags, and as the rest, the content.

use crate::cursor::Cursor;
use crate::{Error, Result};

/// The format's version.
pub const VERSION: u8 = 1;
/// The most tags of one event.
pub const MAX_TAGS: usize = 100;
/// The most bytes of one tag: its key and values. An empty value counts as one.
pub const MAX_TAG_BYTES: usize = 1024;
/// The longest key of a tag.
pub const MAX_TAG_KEY_BYTES: usize = 255;
/// The longest content.
pub const MAX_CONTENT_BYTES: usize = 16 << 20;
/// The longest event.
pub const MAX_EVENT_BYTES: usize =
    TAGS + 2 + MAX_TAGS * (3 + 3 * MAX_TAG_BYTES) + MAX_CONTENT_BYTES;
/// The latest time, in the year 2262. Stores keep times as signed numbers.
pub const MAX_TIME_NS: u64 = i64::MAX as u64 - 1;

/// The key of the tag, with no values, that marks an event as urgent.
pub const URGENT_TAG: &str = "urgent";
/// The key of the tag that holds a proof of work.
pub const NONCE_TAG: &str = "nonce";

/// Where the signature lies.
pub const SIGNATURE: std::ops::Range<usize> = 1..BODY;
/// Where the body starts.
pub const BODY: usize = 65;
/// Where the time lies.
pub const TIME: std::ops::Range<usize> = BODY + 32..BODY + 40;
const TAGS: usize = BODY + 32 + 8 + 2;

/// A key with any number of values.
#[derive(Debug, Clone)]
pub struct Tag<'a> {
    key: &'a str,
    count: u16,
    values: Cursor<'a>,
}

fn value<'a>(values: &mut Cursor<'a>) -> Result<&'a str> {
    values.u16().and_then(|len| values.text(len.into()))
}

impl<'a> Tag<'a> {
    fn take(tags: &mut Cursor<'a>) -> Result<Self> {
        let tag = Self { key: tags.short_text()?, count: tags.u16()?, values: tags.clone() };
        let mut size = tag.key.len();
        for _ in 0..tag.count {
            size += value(tags)?.len().max(1);
            Error::check_size("the size of a tag", size, MAX_TAG_BYTES)?;
        }
        Ok(tag)
    }

    /// Its key.
    pub fn key(&self) -> &'a str {
        self.key
    }

    /// Its values.
    pub fn values(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let mut values = self.values.clone();
        (0..self.count).map_while(move |_| value(&mut values).ok())
    }
}

/// An event's parts, borrowing from its bytes.
#[derive(Debug, Clone)]
pub struct Layout<'a> {
    /// The author's signature of the id.
    pub signature: &'a [u8; 64],
    /// The author's key.
    pub author: &'a [u8; 32],
    /// Nanoseconds since 1970.
    pub created_at_ns: u64,
    /// The kind.
    pub kind: u16,
    tag_count: u16,
    /// The tags, and then the content.
    rest: Cursor<'a>,
}

impl<'a> Layout<'a> {
    /// Reads up to the tags. [`Layout::check`] checks the rest.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut rest = Cursor::new(bytes, "event");
        rest.version(VERSION)?;
        Ok(Self {
            signature: rest.array()?,
            author: rest.array()?,
            created_at_ns: rest.u64()?,
            kind: rest.u16()?,
            tag_count: rest.u16()?,
            rest,
        })
    }

    /// Checks the tags and every limit, and returns the content.
    pub fn check(&self) -> Result<&'a [u8]> {
        if self.created_at_ns > MAX_TIME_NS {
            return Err(self.rest.malformed("its time is after the year 2262"));
        }
        Error::check_size("the number of tags", self.tag_count.into(), MAX_TAGS)?;
        let mut rest = self.rest.clone();
        (0..self.tag_count).try_for_each(|_| Tag::take(&mut rest).map(drop))?;
        Error::check_size("the content's length", rest.rest().len(), MAX_CONTENT_BYTES)?;
        Ok(rest.rest())
    }

    /// The tags, up to any that is malformed.
    pub fn tags(&self) -> impl Iterator<Item = Tag<'a>> + use<'a> {
        let mut rest = self.rest.clone();
        (0..self.tag_count).map_while(move |_| Tag::take(&mut rest).ok())
    }

    /// Whether it has the [`URGENT_TAG`].
    pub fn is_urgent(&self) -> bool {
        self.tags().any(|tag| tag.key == URGENT_TAG && tag.count == 0)
    }
}

/// Splits an *envelope* into its token and its event. The token comes first, after its length as a
/// u16.
pub fn split_envelope(envelope: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = envelope.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*len).into())
}

/// An event whose signature is all zeros.
pub fn unsigned(
    author: &[u8; 32],
    created_at_ns: u64,
    kind: u16,
    tags: &[(String, Vec<String>)],
    content: &[u8],
) -> Result<Vec<u8>> {
    Error::check_size("the number of tags", tags.len(), MAX_TAGS)?;
    Error::check_size("the content's length", content.len(), MAX_CONTENT_BYTES)?;
    let mut out = Vec::with_capacity(TAGS + 64 * tags.len() + 2 + content.len());
    out.push(VERSION);
    out.resize(BODY, 0);
    out.extend(author.iter().chain(&created_at_ns.to_be_bytes()).chain(&kind.to_be_bytes()));
    out.extend((tags.len() as u16).to_be_bytes());
    for (key, values) in tags {
        Error::check_size("the length of a tag's key", key.len(), MAX_TAG_KEY_BYTES)?;
        let size = key.len() + values.iter().map(|value| value.len().max(1)).sum::<usize>();
        Error::check_size("the size of a tag", size, MAX_TAG_BYTES)?;
        out.push(key.len() as u8);
        out.extend(key.bytes().chain((values.len() as u16).to_be_bytes()));
        for value in values {
            out.extend((value.len() as u16).to_be_bytes().into_iter().chain(value.bytes()));
        }
    }
    out.extend_from_slice(content);
    Ok(out)
}
