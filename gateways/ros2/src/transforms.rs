//! `/tf` as a table.
//!
//! Each of its messages has only some of the transforms, and a link may merge a table's ticks. So the
//! table holds the newest transform of every frame, each at a place that stays the same, and an export
//! publishes those that have changed.

use anyhow::{Context, Result};
use hivesync::data::Datum;

pub const TYPE: &str = "tf2_msgs/msg/TFMessage";
/// With names of up to 128 bytes, this many fit a table.
const MAX_FRAMES: usize = 512;

fn transforms_of(message: &mut Datum) -> Result<&mut Vec<Datum>> {
    let list = match message {
        Datum::Struct(members) => members.first_mut().map(|member| &mut member.1),
        _ => None,
    };
    let list = list.and_then(|it| if let Datum::List(items) = it { Some(items) } else { None });
    list.context("it has no list of transforms")
}

/// The newest transform of each frame.
#[derive(Debug, Default)]
pub struct Frames(Vec<Datum>);

impl Frames {
    /// Adds the message's transforms, and gives it those of all frames.
    pub fn merge(&mut self, message: &mut Datum) -> Result<()> {
        let transforms = transforms_of(message)?;
        for transform in transforms.drain(..) {
            let frame = transform.get("child_frame_id");
            match self.0.iter().position(|known| known.get("child_frame_id") == frame) {
                Some(place) => self.0[place] = transform,
                None if self.0.len() < MAX_FRAMES => self.0.push(transform),
                None => {
                    anyhow::bail!("a table holds at most {MAX_FRAMES} frames; import it as a topic")
                }
            }
        }
        transforms.clone_from(&self.0);
        Ok(())
    }

    /// Leaves in a merged message what has changed since the last. Returns whether that is anything.
    pub fn keep_changes(&mut self, message: &mut Datum) -> Result<bool> {
        let transforms = transforms_of(message)?;
        let before = std::mem::replace(&mut self.0, transforms.clone());
        let mut before = before.iter();
        transforms.retain(|transform| before.next() != Some(transform));
        Ok(!transforms.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(transforms: &[(&str, f64)]) -> Datum {
        let transform = |&(frame, x): &(&str, f64)| {
            Datum::Struct(vec![("child_frame_id".into(), frame.into()), ("x".into(), x.into())])
        };
        let list = Datum::List(transforms.iter().map(transform).collect());
        Datum::Struct(vec![("transforms".into(), list)])
    }

    #[test]
    fn a_merged_tick_loses_no_frame_and_repeats_none() {
        let (mut imported, mut exported) = (Frames::default(), Frames::default());
        let mut ticks = [("base", 1.0), ("arm", 2.0), ("arm", 3.0)].map(|it| message(&[it]));
        ticks.iter_mut().for_each(|tick| imported.merge(tick).unwrap());
        let [_, mut second, mut third] = ticks;
        assert!(exported.keep_changes(&mut second).unwrap());
        assert_eq!(second, message(&[("base", 1.0), ("arm", 2.0)]));
        assert!(exported.keep_changes(&mut third).unwrap());
        assert_eq!(third, message(&[("arm", 3.0)]));
    }
}
