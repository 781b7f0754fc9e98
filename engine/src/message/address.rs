//! The ways to say which node is meant.

use crate::Key;

/// A node, by name or by key. Text converts to a key if it is one, or else to a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Address<'a> {
    /// Whichever node has this name when a message is sent.
    Name(&'a str),
    /// Whichever node has this key when a message is sent.
    Key(Key),
}

impl Address<'_> {
    #[inline]
    pub(crate) fn means(self, name: &[u8], key: &[u8; 32]) -> bool {
        match self {
            Self::Name(wanted) => wanted.as_bytes() == name,
            Self::Key(wanted) => wanted.as_bytes() == key,
        }
    }
}

impl<'a> From<&'a str> for Address<'a> {
    #[inline]
    fn from(text: &'a str) -> Self {
        Key::from_text(text).map_or(Self::Name(text), Self::Key)
    }
}

impl<'a> From<&'a String> for Address<'a> {
    #[inline]
    fn from(text: &'a String) -> Self {
        text.as_str().into()
    }
}

impl From<Key> for Address<'_> {
    #[inline]
    fn from(key: Key) -> Self {
        Self::Key(key)
    }
}
