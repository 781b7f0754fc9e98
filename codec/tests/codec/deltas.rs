//! The differences that cross shared memory, and the rounding that their readers do.

use hivesync_codec::table::deltas::{self, BLOCK_WORDS, Deltas, Form};
use hivesync_codec::table::{Catalog, ChangeMask, Encoding, FieldSpec, Journal, Rounder};
use proptest::prelude::*;

use crate::support::*;

fn differing_words(old: &[u32], new: &[u32]) -> Vec<u32> {
    let mut mask = ChangeMask::new(new.len());
    mask.mark_differences(old, new);
    mask.take().to_vec()
}

/// Sets a few values or many, in any order and some more than once, by each of the journal's ways.
fn set_at_random(random: &mut fastrand::Rng, journal: &mut Journal, image: &mut [u32]) {
    let most = [3, 80][random.usize(..2)];
    for _ in 0..random.usize(..most) {
        let word = random.usize(..image.len() - 1);
        let old = image[word];
        match random.u8(..20) {
            0 => {
                let mut words = image[word..].to_vec();
                let step = [1, 50, 5000][random.usize(..3)];
                words.iter_mut().step_by(step).for_each(|word| *word = random.u32(..));
                journal.set_words(image, word, &words);
            }
            1..4 => [random.u32(..), old].into_iter().for_each(|it| journal.set(image, word, it)),
            4..10 => journal.set(image, word, random.u64(..)),
            10 => journal.set(image, word, random.bool()),
            11 => journal.set(image, word, random.i8(..)),
            _ => journal.set(image, word, random.u32(..)),
        }
    }
}

#[test]
fn either_form_leads_to_the_next_image_and_back_and_keeps_the_checksum() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut forms = Vec::new();
    for len in [BLOCK_WORDS, 2 * BLOCK_WORDS, 1000, 131_072] {
        let mut image = vec![0; len];
        let mut journal = Journal::default();
        journal.restart(&image);
        for _ in 0..60 {
            let before = image.clone();
            set_at_random(&mut random, &mut journal, &mut image);
            let mut form = Form::Dense;
            let mut words = Vec::new();
            match journal.take_block(&image) {
                Some(block) => words.extend(block),
                None => journal.take(&image, |deltas| {
                    form = deltas.form;
                    words.extend(deltas.words);
                }),
            }
            assert!(words.len() <= len);
            let added = Deltas { form, words: &words }.checksum();
            assert_eq!(deltas::checksum(&before).wrapping_add(added), deltas::checksum(&image));
            let mut copy = before.clone();
            Deltas { form, words: &words }.add_to(&mut copy).unwrap();
            assert!(copy == image);

            if form == Form::Sparse {
                deltas::sort_sparse(&mut words);
            }
            let sorted = Deltas { form, words: &words };
            assert!(sorted.changes(len).map(|(word, _)| word).eq(differing_words(&before, &image)));
            sorted.subtract_from(&mut copy);
            assert!(copy == before);
            forms.push(form);
        }
    }
    assert!(forms.contains(&Form::Dense) && forms.contains(&Form::Sparse));
}

#[test]
fn the_checksum_notices_any_one_wrong_bit_and_two_words_that_trade_places() {
    let image: Vec<u32> = (1..=64).map(|word| word * 1_000_003).collect();
    for word in 0..image.len() {
        for bit in 0..32 {
            let mut damaged = image.clone();
            damaged[word] ^= 1 << bit;
            assert_ne!(deltas::checksum(&damaged), deltas::checksum(&image));
        }
        let mut swapped = image.clone();
        swapped.swap(word, (word + 1) % image.len());
        assert_ne!(deltas::checksum(&swapped), deltas::checksum(&image));
    }
}

#[test]
fn a_value_that_moves_within_its_resolution_is_no_change() {
    let field = FieldSpec::f32("x").with_resolution(0.5);
    let catalog = Catalog::new(Encoding::Packed, [field]).unwrap();
    let mut rounder = Rounder::default();
    rounder.restart(&catalog, &[1.1_f32.to_bits()]);
    rounder.update(&catalog, &[0.9_f32.to_bits()], 0..1);
    assert_eq!((rounder.held(), rounder.changes().len()), (&[1.0_f32.to_bits()][..], 0));
    rounder.update(&catalog, &[1.3_f32.to_bits()], 0..1);
    assert_eq!((rounder.held(), rounder.changes().len()), (&[1.5_f32.to_bits()][..], 1));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn arbitrary_words_list_only_rising_changes_within_the_image(
        form in prop::sample::select(vec![Form::Dense, Form::Sparse]),
        mut words in prop::collection::vec(prop_oneof![4 => 0..17_u32, 1 => any::<u32>()], 0..24),
    ) {
        if form == Form::Sparse {
            deltas::sort_sparse(&mut words);
        }
        let deltas = Deltas { form, words: &words };
        let mut image = [0; 2 * BLOCK_WORDS];
        if deltas.add_to(&mut image).is_some() {
            prop_assert_eq!(deltas.checksum(), deltas::checksum(&image));
        }
        let changed: Vec<_> = deltas.changes(image.len()).map(|(word, _)| word as usize).collect();
        prop_assert!(changed.is_sorted_by(|left, right| left < right));
        prop_assert!(changed.iter().all(|&word| word < image.len()));
    }

    #[test]
    fn a_rounder_keeps_each_resolution_and_lists_what_it_replaced(
        catalog in any_catalog(),
        seed: u64,
    ) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut image = vec![0; catalog.words()];
        let mut rounder = Rounder::default();
        rounder.restart(&catalog, &image);
        for _ in 0..20 {
            let last = image.clone();
            let held = rounder.held().to_vec();
            wander_all(random, &catalog, &mut image);
            rounder.update(&catalog, &image, differing_words(&last, &image).into_iter());
            assert_faithful(&catalog, &image, rounder.held());
            prop_assert_eq!(rounder.image_before(&catalog), held);
        }
    }
}
