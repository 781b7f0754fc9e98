//! Damaged table frames give errors and change nothing.

use hivesync_codec::Error;
use hivesync_codec::table::{Catalog, Decoder, FieldSpec};
use proptest::prelude::*;

use crate::support::*;

/// A frame of each type, with a decoder that is ready for it.
fn frames_of_every_type(catalog: &Catalog, seed: u64) -> Vec<(Decoder, Vec<u8>)> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut image = vec![0; catalog.words()];
    let mut link = Link::new(catalog.clone(), 1, &image);
    wander_all(&mut random, catalog, &mut image);
    let sync = link.encode(&image);
    let Link { mut encoder, mut decoder, .. } = link;
    let frames = [
        sync,
        frame(|out| encoder.state().write_checksum(out)),
        frame(|out| encoder.state().write_leap(encoder.held(), &mut Default::default(), out)),
        frame(|out| encoder.state().write_full_sync(0..catalog.value_count(), out)),
        frame(|out| encoder.write_define(&[FieldSpec::f32("new")], &[1], out).unwrap()),
        frame(|out| encoder.write_tombstone(&[0], out).unwrap()),
        frame(|out| encoder.catalog().write_frame(2, out)),
        frame(|out| encoder.state().write_baseline(out)),
    ];
    let with_decoder = |frame: Vec<u8>| {
        let ready = decoder.clone();
        decoder.apply(&frame).unwrap();
        (ready, frame)
    };
    frames.into_iter().map(with_decoder).collect()
}

fn apply_to_a_copy(ready: &Decoder, frame: &[u8]) -> Result<(), Error> {
    let mut decoder = ready.clone();
    decoder.apply(frame).map(drop).inspect_err(|_| {
        assert_eq!((decoder.catalog(), decoder.held()), (ready.catalog(), ready.held()));
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: seeded().cases / 4, ..seeded() })]

    #[test]
    fn every_truncation_is_named_as_one(catalog in any_catalog(), seed: u64) {
        for (ready, frame) in frames_of_every_type(&catalog, seed) {
            for len in 0..frame.len() {
                let outcome = apply_to_a_copy(&ready, &frame[..len]);
                let truncated = matches!(outcome, Err(Error::Truncated { .. }));
                prop_assert!(truncated, "{len} of {frame:02X?}: {outcome:?}");
            }
            prop_assert!(apply_to_a_copy(&ready, &[&frame[..], &[0]].concat()).is_err());
        }
    }

    #[test]
    fn mutated_frames_never_panic_or_half_apply(catalog in any_catalog(), seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut refused = 0;
        for (ready, frame) in frames_of_every_type(&catalog, seed) {
            for _ in 0..200 {
                let mut frame = frame.clone();
                for _ in 0..random.usize(1..4) {
                    let at = random.usize(2..frame.len());
                    let flipped = frame[at] ^ 1 << random.u8(..8);
                    frame[at] = [0, 0xFF, random.u8(..), flipped][random.usize(..4)];
                }
                refused += usize::from(apply_to_a_copy(&ready, &frame).is_err());
            }
        }
        prop_assert!(refused > 200);
    }
}
