//! Conflict-free replicated data types (CRDTs): values that many nodes change while disconnected,
//! and that agree once the nodes have each other's events.
//!
//! Each author publishes only its own *part* of the value, as a parameterised event of [`KIND`]. So
//! a store keeps one event for each author, and nobody can change another's part. Only one process
//! should change a value with a given key.
//!
//! ```
//! # use std::time::Duration;
//! use hivesync::policy::events::crdt::GCounter;
//! # let (hive, timeout) = (hivesync_testkit::TestHive::new(), Duration::from_secs(60));
//! # let _store = hivesync::policy::events::Store::builder(hive.scratch()).hive(&hive.hive()).start()?;
//! for rover in [hive.join("one"), hive.join("two")] {
//!     let mut events = rover.events();
//!     let mut picked: GCounter = events.load("picked", timeout)?;
//!     picked.add(rover.key(), 3);
//!     events.save("picked", &picked, timeout)?;
//! }
//! assert_eq!(hive.join("base").events().load::<GCounter>("picked", timeout)?.value(), 6);
//! # Ok::<(), hivesync::Error>(())
//! ```

mod counters;
mod register;
mod set;

pub use counters::{GCounter, PnCounter};
pub use register::LwwRegister;
pub use set::OrSet;

use self::sealed::Parted;
use super::{Draft, Event, Filter};
use crate::{Error, Key, Result, stf};

/// The kind of their events. The tag `d` is the type, a `/`, and the value's name.
pub const KIND: u16 = 39_000;

mod sealed {
    use std::collections::BTreeMap;

    use serde::Serialize;
    use serde::de::DeserializeOwned;

    pub trait Parted: Default {
        #[doc(hidden)]
        const TYPE: &str;
        type Part: Clone + Default + Ord + Serialize + DeserializeOwned;

        #[doc(hidden)]
        fn parts(&self) -> &BTreeMap<crate::Key, Self::Part>;
        #[doc(hidden)]
        fn parts_mut(&mut self) -> &mut BTreeMap<crate::Key, Self::Part>;

        /// Of two states of one author's part, the later is the greater.
        #[doc(hidden)]
        fn join(ours: &mut Self::Part, theirs: &Self::Part) {
            if *theirs > *ours {
                ours.clone_from(theirs);
            }
        }
    }
}

/// Merging is commutative, associative and idempotent, so order and repeats do not matter.
pub trait Crdt: Parted {
    /// Takes in all that another replica knows.
    fn merge(&mut self, other: &Self) {
        for (&author, part) in other.parts() {
            Self::join(self.parts_mut().entry(author).or_default(), part);
        }
    }

    /// Matches every author's part of the value of this name.
    fn filter(name: &str) -> Filter {
        Filter::new().kind(KIND).tag("d", &format!("{}/{name}", Self::TYPE))
    }

    /// The event that carries an author's part, for that author to sign.
    fn draft(&self, name: &str, author: Key) -> Result<Draft> {
        let part = stf::to_bytes(self.parts().get(&author).unwrap_or(&Self::Part::default()))?;
        Ok(Draft::new(KIND, part).tag("d", [format!("{}/{name}", Self::TYPE)]))
    }

    /// Takes in the part that an event carries.
    fn apply(&mut self, event: &Event) -> Result<()> {
        let named = event.tag("d").and_then(|name| name.split_once('/'));
        if event.kind() != KIND || named.is_none_or(|(of_type, _)| of_type != Self::TYPE) {
            return Err(Error::Misuse("the event carries no part of this type of CRDT"));
        }
        let part = stf::from_bytes(event.content())?;
        Self::join(self.parts_mut().entry(event.author()).or_default(), &part);
        Ok(())
    }
}

/// Makes a CRDT of a type whose one field is its parts.
macro_rules! crdt {
    ($name:ident, $label:literal, $part:ty $(, $join:item)?) => {
        impl super::Crdt for $name {}

        impl super::Parted for $name {
            const TYPE: &str = $label;
            type Part = $part;

            fn parts(&self) -> &BTreeMap<Key, $part> {
                &self.0
            }

            fn parts_mut(&mut self) -> &mut BTreeMap<Key, $part> {
                &mut self.0
            }

            $($join)?
        }
    };
}
use crdt;
