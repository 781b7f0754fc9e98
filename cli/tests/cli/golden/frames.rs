//! Table frames of every type. The codec's own tests spell out the bytes of terms and of the other frames.

use hivesync_codec::table::{Catalog, Decoder, Encoder, Encoding, FieldSpec, FieldType, Value};

use super::{records, written};

const TICKS: u64 = 12;

/// Multiples of 1/8, which every resolution here keeps as they are.
fn image(catalog: &Catalog, tick: u64) -> Vec<u32> {
    let mut image = vec![0; catalog.words()];
    for at in 0..catalog.value_count() {
        let count = (at as u64 + tick / (1 + at as u64 % 3)).pow(1 + at as u32 % 4);
        let value = match catalog.fields()[catalog.field_at(at)].field_type() {
            FieldType::F32 => Value::F32(count as f32 / 8.0 - 2.0),
            FieldType::F64 => Value::F64(count as f64 / -8.0),
            FieldType::I64 => Value::I64(-(count as i64)),
            FieldType::U64 => Value::U64(u64::MAX - count),
            _ => Value::Bool(count % 2 == 1),
        };
        value.store(&mut image, catalog.words_at(at..at + 1).start);
    }
    image
}

fn frames(catalog: &Catalog) -> Vec<Vec<u8>> {
    let mut encoder = Encoder::new(catalog.clone(), 0, &image(catalog, 0));
    let mut frames = vec![
        written(|out| catalog.write_frame(0, out)),
        written(|out| encoder.state().write_baseline(out)),
    ];
    let all: Vec<_> = (0..catalog.words() as u32).collect();
    frames.extend(
        (1..=TICKS)
            .map(|tick| written(|out| encoder.write_sync(tick, &image(catalog, tick), &all, out))),
    );
    let mut later = Encoder::new(catalog.clone(), 99, &image(catalog, 99));
    frames.extend([
        written(|out| encoder.state().write_checksum(out)),
        written(|out| encoder.state().write_range_checksums(out)),
        written(|out| encoder.state().write_full_sync(1..catalog.value_count(), out)),
        written(|out| later.state().write_leap(encoder.held(), &mut Default::default(), out)),
        written(|out| {
            later.write_define(&[FieldSpec::f32("late")], &[1.5_f32.to_bits()], out).unwrap()
        }),
        written(|out| later.write_tombstone(&[0], out).unwrap()),
    ]);
    frames
}

fn still_reads(name: &str, catalog: Catalog, is_close: impl Fn(&[u32], &[u32]) -> bool) {
    let (mut frames, mut decoder) =
        (records(name, || frames(&catalog)).into_iter(), Decoder::new());
    let mut apply = |count| {
        (0..count).for_each(|_| _ = decoder.apply(&frames.next().unwrap()).unwrap());
        assert!(decoder.diverged().is_empty());
        (decoder.catalog().clone(), decoder.held().to_vec())
    };
    assert_eq!(apply(1).0, catalog);
    for tick in 0..=TICKS {
        assert!(is_close(&apply(1).1, &image(&catalog, tick)), "tick {tick}");
    }
    assert!(is_close(&apply(3).1, &image(&catalog, TICKS)));
    assert_eq!(apply(1).1, image(&catalog, 99));
    let (fields, values) = apply(2);
    assert_eq!(fields.fields(), [&catalog.fields()[1..], &[FieldSpec::f32("late")]].concat());
    assert_eq!(
        values,
        [&image(&catalog, 99)[catalog.words_of(0).end..], &[1.5_f32.to_bits()]].concat()
    );
}

#[test]
fn packed_frames() {
    let fields = [
        FieldSpec::f32("exact").array(3),
        FieldSpec::f32("rounded").with_resolution(0.001).array(2),
        FieldSpec::f64("wide"),
        FieldSpec::f64("gliding").with_resolution(0.01).trajectory().array(3),
        FieldSpec::i64("signed"),
        FieldSpec::u64("unsigned"),
        FieldSpec::bool("flags").array(2),
    ];
    still_reads("packed-1.hex", Catalog::new(Encoding::Packed, fields).unwrap(), |held, sent| {
        held == sent
    });
}

#[test]
fn classic_frames() {
    let fields =
        [FieldSpec::f32("exact"), FieldSpec::f32("rounded").with_resolution(0.001).array(6)];
    let is_close = |held: &[u32], sent: &[u32]| {
        let mut pairs = held.iter().zip(sent).map(|(a, b)| f32::from_bits(*a) - f32::from_bits(*b));
        held.len() == sent.len() && pairs.all(|error| error.abs() <= 0.0005)
    };
    still_reads("classic-1.hex", Catalog::new(Encoding::Classic, fields).unwrap(), is_close);
}
