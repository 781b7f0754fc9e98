//! Rounds an image to its fields' resolutions, as frames would, but with no frame.

use super::{Catalog, Change, Encoding, classic};

/// Keeps a rounded copy of a table, and lists what changes in that.
#[derive(Debug, Clone, Default)]
pub struct Rounder {
    held: Vec<u32>,
    changes: Vec<Change>,
}

impl Rounder {
    /// Starts again from `image`, with no changes.
    pub fn restart(&mut self, catalog: &Catalog, image: &[u32]) {
        image[..catalog.words()].clone_into(&mut self.held);
        catalog.round_at(0..catalog.value_count(), &mut self.held);
        self.changes.clear();
        self.changes.reserve(catalog.value_count());
    }

    /// Follows `image`, in which `words` have changed. They come in rising order.
    pub fn update(&mut self, catalog: &Catalog, image: &[u32], words: impl Iterator<Item = u32>) {
        self.changes.clear();
        words.for_each(|word| {
            let position = usize::from(catalog.position_of_word[word as usize]);
            let slot = catalog.slots[position];
            let previous = slot.load(&self.held);
            let exact = slot.load(image);
            let rounded = match catalog.encoding() {
                Encoding::Packed => slot.grid.nearest(exact),
                // Classic frames have no grid, and leave a value alone while it is close enough.
                Encoding::Classic => {
                    let [held, target] = [previous, exact].map(|raw| f32::from_bits(raw as u32));
                    let stays =
                        classic::is_close_enough(held, target, catalog.tolerances[position]);
                    if stays { previous } else { exact }
                }
            };
            if rounded != previous {
                slot.store(&mut self.held, rounded);
                self.changes.push(Change { position: position as u32, previous });
            }
        });
    }

    /// The rounded image.
    #[inline]
    pub fn held(&self) -> &[u32] {
        &self.held
    }

    /// The values that the last update has replaced, in rising order.
    #[inline]
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// The rounded image from before those changes.
    pub fn image_before(&self, catalog: &Catalog) -> Vec<u32> {
        let mut image = self.held.clone();
        for change in &self.changes {
            catalog.slots[change.position as usize].store(&mut image, change.previous);
        }
        image
    }
}
