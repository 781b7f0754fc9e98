//! LEAP frames, and encoders that add no error.

use hivesync_codec::table::{Catalog, Decoder, Encoding, LeapScratch};
use proptest::prelude::*;

use crate::support::*;

fn wandered(random: &mut fastrand::Rng, link: &mut Link) -> Vec<u8> {
    let mut image = link.image.clone();
    wander_all(random, link.encoder.catalog(), &mut image);
    link.send(&image)
}

fn leap(from: &[u32], to: &Decoder) -> Vec<u8> {
    frame(|out| to.state().unwrap().write_leap(from, &mut LeapScratch::default(), out))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_leap_joins_any_two_ticks(catalog in any_catalog(), seed: u64) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut link = Link::new(catalog.clone(), 1, &vec![0; catalog.words()]);
        let (mut copy, mut past) = (link.decoder.clone(), vec![link.decoder.held().to_vec()]);
        for _ in 0..20 {
            wandered(random, &mut link);
            let base = &past[random.usize(..past.len())];
            copy.rewind(base).unwrap();
            copy.apply(&leap(base, &link.decoder)).unwrap();
            prop_assert_eq!(copy.held(), link.decoder.held());
            past.push(copy.held().to_vec());
        }
    }

    #[test]
    fn the_log_goes_on_after_a_leap_and_its_trajectories(catalog in any_catalog(), seed: u64) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut link = Link::new(catalog.clone(), 1, &vec![0; catalog.words()]);
        let (mut copy, mut before) = (link.decoder.clone(), Vec::new());
        for _ in 0..8 {
            (0..random.u8(..4)).for_each(|_| _ = wandered(random, &mut link));
            copy.apply(&leap(copy.held(), &link.decoder)).unwrap();
            let state = link.decoder.state().unwrap();
            for run in state.trajectory_runs() {
                copy.apply(&frame(|out| state.write_full_sync(run, out))).unwrap();
            }
            let held = copy.held().to_vec();
            copy.apply(&wandered(random, &mut link)).unwrap();
            prop_assert_eq!(copy.held(), link.decoder.held());
            copy.image_before(&mut before);
            prop_assert_eq!(&before, &held);
        }
    }

    #[test]
    fn a_faithful_encoder_passes_on_exactly_what_was_decoded(catalog in any_catalog(), seed: u64) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut first = Link::new(catalog.clone(), 1, &vec![0; catalog.words()]);
        let mut second = Link::new(catalog, 1, first.decoder.held());
        second.encoder = second.encoder.lossless();
        for _ in 0..30 {
            wandered(random, &mut first);
            second.send(first.decoder.held());
            prop_assert_eq!(second.decoder.held(), first.decoder.held());
        }
    }
}

#[test]
fn a_leap_needs_a_baseline_and_a_rewind_the_right_length() {
    let catalog: Catalog = f32_catalog(Encoding::Packed, 2, 0.0);
    let mut link = Link::new(catalog, 1, &[0, 0]);
    assert!(Decoder::new().apply(&leap(&[0, 0], &link.decoder)).is_err());
    assert!(link.decoder.rewind(&[0]).is_err());
}
