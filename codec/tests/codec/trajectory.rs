use hivesync_codec::table::{Catalog, Encoding, FieldSpec, HEADER_BYTES, Scalar};
use proptest::prelude::*;

use crate::support::{Link, any_fields, assert_faithful, frame, places, seeded, wander_all};

fn glider() -> FieldSpec {
    FieldSpec::f64("x").with_resolution(0.001).trajectory()
}

/// How many of the ticks carry anything, where the value follows `path`.
fn busy_ticks(
    field: FieldSpec,
    ticks: impl Iterator<Item = u64>,
    path: impl Fn(f64) -> f64,
) -> usize {
    let catalog = Catalog::new(Encoding::Packed, [field]).unwrap();
    // The tick number wraps on the way.
    let (start, mut image) = ((1 << 24) - 500, [0; 2]);
    let mut link = Link::new(catalog.clone(), start, &image);
    let busy = ticks.filter(|tick| {
        path(*tick as f64).store(&mut image, 0);
        link.tick = start + tick - 1;
        let len = link.send(&image).len();
        assert_faithful(&catalog, &image, link.decoder.held());
        len > HEADER_BYTES
    });
    busy.count()
}

#[test]
fn a_trajectory_is_silent_while_it_keeps_its_slope() {
    let ramp = |tick: f64| 0.0123 * tick;
    assert_eq!(busy_ticks(FieldSpec::f64("x").with_resolution(0.001), 1..=10_000, ramp), 10_000);
    assert!(busy_ticks(glider(), 1..=10_000, ramp) < 20);
    assert!(busy_ticks(glider(), (1..=10_000).filter(|tick| tick % 7 < 3), ramp) < 20);
    assert!(busy_ticks(glider(), 1..=10_000, |tick| (tick / 1000.0).sin()) < 500);
    assert_eq!(busy_ticks(glider(), 1..=1000, |tick| if tick < 100.0 { 0.0 } else { 5.0 }), 2);
    assert_eq!(busy_ticks(glider(), 1..=1000, |tick| if tick < 100.0 { 0.0 } else { f64::NAN }), 1);
}

#[test]
fn only_a_packed_float_with_a_resolution_can_be_one() {
    let refusal = |encoding, field| Catalog::new(encoding, [field]).unwrap_err().to_string();
    assert!(refusal(Encoding::Packed, FieldSpec::f32("x").trajectory()).contains("resolution"));
    assert!(
        refusal(Encoding::Packed, FieldSpec::i64("x").with_resolution(4.0).trajectory())
            .contains("f32 or f64")
    );
    assert!(
        refusal(Encoding::Classic, FieldSpec::f32("x").with_resolution(4.0).trajectory())
            .contains("packed")
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn changes_baselines_and_new_fields_keep_both_ends_in_step(fields in any_fields(), seed: u64) {
        let (mut random, catalog) = (fastrand::Rng::with_seed(seed), Catalog::new(Encoding::Packed, fields).unwrap());
        let mut link = Link::new(catalog.clone(), 0, &vec![0; catalog.words()]);
        for step in 0..60 {
            let edit = frame(|out| match step {
                10 => link.encoder.write_define(&[glider().array(3)], &[0; 6], out).unwrap(),
                30 => link.encoder.write_tombstone(&[0], out).unwrap(),
                _ if step % 8 == 0 => link.encoder.state().write_baseline(out),
                _ => link.encoder.state().write_checksum(out),
            });
            if step == 40 {
                link.decoder = Default::default();
                link.decoder.apply(&frame(|out| link.encoder.catalog().write_frame(0, out))).unwrap();
            }
            link.decoder.apply(&edit).unwrap();
            let (catalog, before) = (link.encoder.catalog().clone(), link.decoder.held().to_vec());
            link.image = before.clone();
            let mut image = before.clone();
            wander_all(&mut random, &catalog, &mut image);
            link.send(&image);
            assert_faithful(&catalog, &image, link.decoder.held());
            let differs = |(field, word): &(&FieldSpec, usize)| {
                let words = *word..word + field.field_type().words();
                before[words.clone()] != link.decoder.held()[words]
            };
            let changed = (0..).zip(places(&catalog)).filter(|(_, place)| differs(place)).map(|(position, _)| position);
            prop_assert!(link.decoder.changes().iter().map(|change| change.position).eq(changed));
        }
    }
}
