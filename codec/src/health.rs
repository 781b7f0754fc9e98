//! How a node, a table or a topic is doing, in a form that changes seldom and so costs a link little.

use std::time::Duration;

use crate::Result;
use crate::cursor::{Cursor, write_bytes, write_len, write_number};

const IS_LOSING: u8 = 1;
const TAKES_REQUESTS: u8 = 2;

/// Whether data is flowing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// It is being written. A node is always live.
    Live = 0,
    /// It has a writer, but no steady rate and nothing new. That is normal for settings and logs.
    #[default]
    Quiet = 1,
    /// It had a steady rate and has stopped, although its writer is still there.
    Stale = 2,
    /// Its writer or its last publisher has left or died.
    Dead = 3,
    /// Someone reads it, but nobody has written it.
    Waiting = 4,
}

impl Condition {
    const ALL: [Self; 5] = [Self::Live, Self::Quiet, Self::Stale, Self::Dead, Self::Waiting];

    /// The word for it, such as `stale`.
    pub fn name(self) -> &'static str {
        ["live", "quiet", "stale", "dead", "waiting"][self as usize]
    }
}

/// How a node, a table or a topic is doing. Members that do not apply to its kind are empty.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Health {
    /// Whether data is flowing.
    pub condition: Condition,
    /// Ticks, samples or received messages a second, to two digits. It is 0 unless they are flowing.
    pub hz: f64,
    /// For what is not live, how long nothing has come, if that is known. It is rounded down to one
    /// digit of seconds.
    pub silence: Option<Duration>,
    /// What its readers have missed, or for a node, the messages that were refused, unread or late.
    pub losses: u64,
    /// Whether those have grown in the last ten seconds.
    pub is_losing: bool,
    /// The nodes that write it, or for what is dead, those that were last seen to.
    pub writers: Vec<String>,
    /// The nodes that read it.
    pub readers: Vec<String>,
    /// How many fields a table has.
    pub fields: usize,
    /// The names of a topic's schemas.
    pub types: Vec<String>,
    /// What a node can do.
    pub capabilities: Vec<String>,
    /// Whether a node takes requests.
    pub takes_requests: bool,
}

fn parse_names(body: &mut Cursor<'_>) -> Result<Vec<String>> {
    (0..body.length()?).map(|_| Ok(body.long_text()?.to_owned())).collect()
}

impl Health {
    #[doc(hidden)]
    pub fn to_bytes(&self) -> Vec<u8> {
        let flags = if self.is_losing { IS_LOSING } else { 0 }
            | if self.takes_requests { TAKES_REQUESTS } else { 0 };
        let mut out = vec![self.condition as u8, flags];
        out.extend(self.hz.to_be_bytes());
        write_number(self.silence.map_or(0, |it| it.as_secs().saturating_add(1)), &mut out);
        write_number(self.losses, &mut out);
        write_len(self.fields, &mut out);
        for names in [&self.writers, &self.readers, &self.types, &self.capabilities] {
            write_len(names.len(), &mut out);
            names.iter().for_each(|name| write_bytes(name.as_bytes(), &mut out));
        }
        out
    }

    /// Ignores what a later version may add at the end, and takes a condition that it does not know
    /// for quiet.
    #[doc(hidden)]
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let body = &mut Cursor::new(bytes, "health record");
        let condition = Condition::ALL.get(usize::from(body.u8()?)).copied().unwrap_or_default();
        let flags = body.u8()?;
        let hz = f64::from_bits(body.u64()?);
        Ok(Self {
            condition,
            hz: if hz.is_finite() { hz.max(0.0) } else { 0.0 },
            is_losing: flags & IS_LOSING != 0,
            takes_requests: flags & TAKES_REQUESTS != 0,
            silence: body.number()?.checked_sub(1).map(Duration::from_secs),
            losses: body.number()?,
            fields: body.length()?,
            writers: parse_names(body)?,
            readers: parse_names(body)?,
            types: parse_names(body)?,
            capabilities: parse_names(body)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_reads_back_and_a_cut_one_is_refused() {
        let health = Health {
            condition: Condition::Stale,
            hz: 0.25,
            silence: Some(Duration::ZERO),
            losses: u64::MAX,
            is_losing: true,
            writers: vec!["arm".into()],
            readers: vec!["planner".into(), "läser".into()],
            fields: 300,
            ..Health::default()
        };
        let bytes = health.to_bytes();
        assert_eq!(Health::parse(&bytes).unwrap(), health);
        assert_eq!(Health::parse(&[&bytes[..], b"later"].concat()).unwrap(), health);
        assert!((0..bytes.len()).all(|len| Health::parse(&bytes[..len]).is_err()));
    }
}
