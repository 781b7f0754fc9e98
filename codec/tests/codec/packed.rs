use hivesync_codec::table::{Catalog, Decoder, Encoding, FieldSpec, MAX_VALUES};
use proptest::prelude::*;

use crate::support::*;

#[test]
fn an_idle_table_of_any_size_is_a_bare_header() {
    for count in [0, 1, 1000, MAX_VALUES] {
        let image = vec![7; count];
        let mut link = Link::new(f32_catalog(Encoding::Packed, count, 0.0), 4, &image);
        assert_eq!(link.send(&image), b"SX\x46\x00\x00\x00\x00\x05");
    }
}

#[test]
fn the_first_and_last_of_the_most_values_arrive() {
    let mut image = vec![0; MAX_VALUES];
    let mut link = Link::new(f32_catalog(Encoding::Packed, MAX_VALUES, 0.0), 0, &image);
    image[MAX_VALUES - 1] = 1;
    link.send(&image);
    image[0] = u32::MAX;
    image[MAX_VALUES - 1] = 0x7FFF_FFFF;
    link.send(&image);
    assert_eq!(link.decoder.held(), image);
    link.send(&vec![3; MAX_VALUES]);
    assert_eq!(link.decoder.changes().len(), MAX_VALUES);
}

#[test]
fn noise_within_the_resolution_sends_nothing() {
    let mut link = Link::new(f32_catalog(Encoding::Packed, 2, 0.001), 0, &[0, 1.0_f32.to_bits()]);
    for noise in [1e-4_f32, -1e-4, 4e-4, -4e-4] {
        assert_eq!(link.send(&[noise, 1.0 + noise].map(f32::to_bits)).len(), 8);
    }
}

#[test]
fn the_extremes_of_every_wide_type_follow_each_other() {
    let extremes = [0, 1, 1 << 63, (1 << 63) - 1, u64::MAX, 0x7FF0 << 48, 0xFFF0 << 48];
    for field in [FieldSpec::f64("v"), FieldSpec::i64("v"), FieldSpec::u64("v")] {
        for resolution in [0.0, 1e-300, 0.001, 2.0, 1e19] {
            let fields = [field.clone().with_resolution(resolution).array(9)];
            let catalog = Catalog::new(Encoding::Packed, fields).unwrap();
            let mut image = [0; 18];
            let mut link = Link::new(catalog.clone(), 0, &image);
            for raw in extremes.iter().flat_map(|&from| extremes.map(|to| [from, to])).flatten() {
                image[..2].copy_from_slice(&[raw as u32, (raw >> 32) as u32]);
                // Small changes beside it keep the frame's code short, so this one is an outlier.
                (1..9).for_each(|value| image[2 * value] ^= 3);
                link.send(&image);
                assert_faithful(&catalog, &image, link.decoder.held());
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn exact_is_exact_and_the_bound_holds_across_the_tick_wrap(fields in any_fields(), seed: u64) {
        let catalog = Catalog::new(Encoding::Packed, fields).unwrap();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut image = vec![0; catalog.words()];
        let mut link = Link::new(catalog.clone(), (1 << 24) - 200, &image);
        for _ in 0..400 {
            let before = link.decoder.held().to_vec();
            wander_all(&mut random, &catalog, &mut image);
            link.send(&image);
            assert_faithful(&catalog, &image, link.decoder.held());
            let moved = (0..catalog.value_count()).filter(|&at| {
                let words = catalog.words_at(at..at + 1);
                before[words.clone()] != link.decoder.held()[words]
            });
            let listed = link.decoder.changes().iter().map(|change| change.position as usize);
            prop_assert!(listed.eq(moved));
        }
        link.decoder.apply(&frame(|out| link.encoder.state().write_checksum(out))).unwrap();
    }

    #[test]
    fn a_late_reader_needs_only_the_raw_values(fields in any_fields(), seed: u64) {
        let catalog = Catalog::new(Encoding::Packed, fields).unwrap();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut image = vec![0; catalog.words()];
        let mut link = Link::new(catalog.clone(), 0, &image);
        for _ in 0..20 {

            link.decoder = Decoder::new();
            link.decoder.resume(&catalog, link.tick, &image, link.encoder.memory()).unwrap();
            wander_all(&mut random, &catalog, &mut image);
            link.send(&image);
        }
    }
}
