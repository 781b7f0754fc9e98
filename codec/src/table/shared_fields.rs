//! Lets equal catalogs that were parsed apart share their fields, which are most of their size. A
//! base that follows a fleet gets the same catalog from every robot.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, Weak};

use super::FieldSpec;
use crate::data::Plan;

/// Fewer fields are not worth sharing, and would only push wide catalogs out.
const MIN_FIELDS: usize = 32;
/// How many different catalogs are remembered.
const REMEMBERED: usize = 64;

/// It keeps no catalog alive.
struct Remembered {
    fields: Weak<Vec<FieldSpec>>,
    by_name: Weak<HashMap<String, usize>>,
    plans: Weak<Vec<Option<Plan>>>,
}

static RECENT: Mutex<VecDeque<Remembered>> = Mutex::new(VecDeque::new());

/// Replaces the three with those of a recent catalog that has equal fields, if there is one. The
/// second and the third must follow from the first.
pub(super) fn share(
    fields: &mut Arc<Vec<FieldSpec>>,
    by_name: &mut Arc<HashMap<String, usize>>,
    plans: &mut Arc<Vec<Option<Plan>>>,
) {
    if fields.len() < MIN_FIELDS {
        return;
    }
    // It never waits, since a stopped thread or a forked process's parent may hold the lock.
    let Ok(mut recent) = RECENT.try_lock() else { return };
    recent.retain(|it| it.fields.strong_count() > 0);
    let equal = recent.iter().find_map(|it| {
        let theirs = it.fields.upgrade().filter(|theirs| theirs == fields)?;
        Some((theirs, it.by_name.upgrade()?, it.plans.upgrade()?))
    });
    if let Some(equal) = equal {
        (*fields, *by_name, *plans) = equal;
        return;
    }
    Arc::make_mut(fields).shrink_to_fit();
    Arc::make_mut(plans).shrink_to_fit();
    recent.truncate(REMEMBERED - 1);
    recent.push_front(Remembered {
        fields: Arc::downgrade(fields),
        by_name: Arc::downgrade(by_name),
        plans: Arc::downgrade(plans),
    });
}

#[cfg(test)]
mod tests {
    use crate::table::{Catalog, Encoding, FieldSpec};

    fn parsed(unit: &str) -> Catalog {
        let fields = (0..100).map(|number| FieldSpec::f32(format!("f{number}")).with_unit(unit));
        let mut frame = Vec::new();
        Catalog::new(Encoding::Packed, fields).unwrap().write_frame(0, &mut frame);
        Catalog::parse_frame(&frame).unwrap()
    }

    #[test]
    fn only_equal_catalogs_share_and_a_change_to_one_leaves_the_others_alone() {
        // Another test's thread may hold the lock.
        let pairs = std::iter::repeat_with(|| (parsed("m"), parsed("m")));
        let (first, mut second) = pairs.take(1000).find(|(a, b)| a.is_clone_of(b)).unwrap();
        assert_ne!(parsed("mm"), first);
        second.push(FieldSpec::f32("more")).unwrap();
        assert_eq!((first.index_of("more"), second.index_of("more")), (None, Some(100)));
        drop(first);
        assert_eq!(parsed("m").fields().len(), 100);
    }
}
