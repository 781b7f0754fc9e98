//! What a hive's files are called: `<hive id>.<kind>.<which>`.
//!
//! The id is chosen at random when the registry is created. So files that outlive their registry
//! are never mistaken for a newer hive's, and other programs' files are never removed.

use super::NodeId;

/// The only file without the hive's id in its name.
pub(super) const REGISTRY_FILE: &str = "hivesync.registry";

/// One of a hive's files. Names of tables and topics hold no `%`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileName {
    /// A segment that a node is still preparing, and a number that is its own.
    Draft(NodeId, u64),
    /// A lane to a receiver, and its number there.
    Lane(NodeId, usize),
    /// The FIFO of the waker that has this number. Its file name says `bell`.
    Waker(usize),
    /// The control block of a table.
    Table(String),
    /// The snapshot and log of a table.
    Data(String),
    /// The history of a table.
    History(String),
    /// The control block of a topic.
    Topic(String),
    /// The ring of one of a topic's publishers. Its file name says `seat`.
    PublisherSlot(String, usize),
    /// The control block of a bulk topic.
    Bulk(String),
    /// The descriptions of the recent publishers in one slot of a topic.
    Publishers(String, usize),
    /// The same for a bulk topic.
    BulkPublishers(String, usize),
    /// The control block of a document, such as a node's parameters or a peer's listing.
    Document(String),
    /// A document's bytes.
    DocumentBody(String),
    /// What a bridge knows of the hive that has this name.
    Peer(String),
}

impl FileName {
    pub(super) fn format(&self, hive_id: u32) -> String {
        let flat = |name: &str| name.replace('/', "%");
        let rest = match self {
            Self::Draft(node, number) => format!("draft.{:x}.{number}", node.to_bits()),
            Self::Lane(node, number) => format!("lane.{:x}.{number}", node.to_bits()),
            Self::Waker(number) => format!("bell.{number}"),
            Self::Peer(name) => format!("peer.{}", flat(name)),
            Self::Table(name) => format!("table.{}", flat(name)),
            Self::Data(name) => format!("data.{}", flat(name)),
            Self::History(name) => format!("past.{}", flat(name)),
            Self::Topic(name) => format!("topic.{}", flat(name)),
            Self::Bulk(name) => format!("bulk.{}", flat(name)),
            Self::PublisherSlot(name, number) => format!("seat.{}.{number}", flat(name)),
            Self::Publishers(name, number) => format!("pubs.{}.{number}", flat(name)),
            Self::BulkPublishers(name, number) => format!("bpub.{}.{number}", flat(name)),
            Self::Document(name) => format!("doc.{}", flat(name)),
            Self::DocumentBody(name) => format!("body.{}", flat(name)),
        };
        format!("{hive_id:08x}.{rest}")
    }

    /// The hive id and the file that `text` names, if [`FileName::format`] could have made it.
    pub(super) fn parse(text: &str) -> Option<(u32, Self)> {
        let (hive_id, rest) = text.split_once('.')?;
        let (kind, which) = rest.split_once('.')?;
        let hive_id = u32::from_str_radix(hive_id, 16).ok()?;
        let numbered = || which.rsplit_once('.').and_then(|(of, n)| Some((of, n.parse().ok()?)));
        let node = |bits: &str| u64::from_str_radix(bits, 16).ok().map(NodeId::from_bits);
        let nested = |name: &str| name.replace('%', "/");
        let file = match kind {
            "draft" => numbered().and_then(|(of, n)| Some(Self::Draft(node(of)?, n as u64)))?,
            "lane" => numbered().and_then(|(of, n)| Some(Self::Lane(node(of)?, n)))?,
            "bell" => Self::Waker(which.parse().ok()?),
            "table" => Self::Table(nested(which)),
            "peer" => Self::Peer(nested(which)),
            "data" => Self::Data(nested(which)),
            "past" => Self::History(nested(which)),
            "topic" => Self::Topic(nested(which)),
            "bulk" => Self::Bulk(nested(which)),
            "seat" => numbered().map(|(of, n)| Self::PublisherSlot(nested(of), n))?,
            "pubs" => numbered().map(|(of, n)| Self::Publishers(nested(of), n))?,
            "bpub" => numbered().map(|(of, n)| Self::BulkPublishers(nested(of), n))?,
            "doc" => Self::Document(nested(which)),
            "body" => Self::DocumentBody(nested(which)),
            _ => return None,
        };
        (file.format(hive_id) == text).then_some((hive_id, file))
    }

    /// Whether this is the control block of a table or topic of this hive, and not of a mirror.
    pub(super) fn is_local_control(&self) -> bool {
        matches!(self, Self::Table(name) | Self::Topic(name) | Self::Bulk(name) if !name.contains(':'))
    }

    /// The control block that this file belongs to, or is.
    pub(super) fn control(&self) -> Option<Self> {
        match self {
            Self::Table(name) | Self::Data(name) | Self::History(name) => {
                Some(Self::Table(name.clone()))
            }
            Self::Topic(name) | Self::PublisherSlot(name, _) | Self::Publishers(name, _) => {
                Some(Self::Topic(name.clone()))
            }
            Self::Bulk(name) | Self::BulkPublishers(name, _) => Some(Self::Bulk(name.clone())),
            Self::Document(name) | Self::DocumentBody(name) => Some(Self::Document(name.clone())),
            Self::Draft(..) | Self::Lane(..) | Self::Waker(_) | Self::Peer(_) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_read_back_and_strangers_do_not() {
        let node = NodeId::from_bits(0x7_0000_0003);
        for file in [
            FileName::Draft(node, 9),
            FileName::Lane(node, 1023),
            FileName::Waker(0),
            FileName::Table("a.b/c.1".into()),
            FileName::Data("a/b".into()),
            FileName::History("a/b".into()),
            FileName::Topic("rover:x".into()),
            FileName::Peer("rover".into()),
            FileName::Bulk("a/b".into()),
            FileName::PublisherSlot("a.7/b".into(), 2),
        ] {
            assert_eq!(FileName::parse(&file.format(0xAB)), Some((0xAB, file)));
        }
        for stranger in ["notes.txt", "1.data.csv", "000000AB.table.x", "000000ab.bell.+1", "a.b.c"]
        {
            assert_eq!(FileName::parse(stranger), None, "{stranger}");
        }
    }
}
