//! CATALOG, BASELINE, DEFINE, TOMBSTONE, CHECKSUM and FULL_SYNC.

use hivesync_codec::Error;
use hivesync_codec::table::{Catalog, Decoder, Encoding, FieldSpec, MAX_VALUES, Value};
use proptest::prelude::*;

use crate::support::*;

fn three_values() -> Link {
    Link::new(f32_catalog(Encoding::Packed, 3, 0.0), 9, &[10, 20, 30])
}

#[test]
fn catalog_and_baseline_have_the_documented_bytes() {
    let fields = [FieldSpec::f32("a").array(2).with_resolution(0.5), FieldSpec::bool("on")];
    let image = [1.0_f32.to_bits(), (-2.1_f32).to_bits(), 1];
    let link = Link::new(Catalog::new(Encoding::Packed, fields).unwrap(), 7, &image);
    assert_eq!(
        frame(|out| link.encoder.catalog().write_frame(7, out)),
        b"SX\x40\0\x02\0\0\x07\x01\x31\x01a\0\x02\x3F\xE0\0\0\0\0\0\0\x05\x02on"
    );
    assert_eq!(
        frame(|out| link.encoder.state().write_baseline(out)),
        b"SX\x41\0\x03\0\0\x07\x3F\x80\0\0\xC0\0\0\0\x01"
    );
}

#[test]
fn fields_come_and_go_while_values_flow() {
    let mut link = three_values();
    let added = [FieldSpec::u64("count").with_uuid([7; 16]), FieldSpec::bool("on")];
    let tombstone = frame(|out| link.encoder.write_tombstone(&[0, 2], out).unwrap());
    let define = frame(|out| link.encoder.write_define(&added, &[5, 6, 1], out).unwrap());
    assert_eq!(tombstone, b"SX\x43\0\x02\0\0\x09\0\0\0\x02");
    link.decoder.apply(&tombstone).unwrap();
    link.decoder.apply(&define).unwrap();
    assert_eq!(link.decoder.catalog(), link.encoder.catalog());
    assert_eq!(link.decoder.catalog().index_of("count"), Some(1));
    assert_eq!(link.decoder.held(), [20, 5, 6, 1]);
    link.image = vec![20, 5, 6, 1];
    link.send(&[21, 5, 7, 0]);
    assert_eq!(link.decoder.held(), [21, 5, 7, 0]);
}

#[test]
fn a_checksum_finds_a_lost_frame_and_full_sync_mends_it() {
    let mut link = three_values();
    link.encode(&[10, 25, 30]);
    let next = link.encode(&[11, 25, 30]);
    link.decoder.apply(&next).unwrap();
    let checksum = frame(|out| link.encoder.state().write_checksum(out));
    assert!(matches!(link.decoder.apply(&checksum), Err(Error::Diverged { tick: 11, .. })));
    link.decoder.apply(&frame(|out| link.encoder.state().write_full_sync(1..2, out))).unwrap();
    assert_eq!(link.decoder.held(), [11, 25, 30]);
    link.decoder.apply(&checksum).unwrap();
}

#[test]
fn frames_out_of_place_are_refused() {
    let mut link = three_values();
    let sync = link.send(&[1, 2, 3]);
    assert!(matches!(link.decoder.apply(&sync), Err(Error::WrongTick { frame: 10, held: 10, .. })));
    assert_eq!(Decoder::new().apply(&sync), Err(Error::NoBaseline));
    let baseline = frame(|out| link.encoder.state().write_baseline(out));
    assert!(matches!(
        Decoder::new().apply(&baseline),
        Err(Error::CountMismatch { frame: 3, catalog: 0, .. })
    ));
}

#[test]
fn bad_fields_are_refused_with_the_cause() {
    let cases = [
        (Encoding::Packed, FieldSpec::f32(""), "the name is empty"),
        (Encoding::Packed, FieldSpec::f32("x".repeat(256)), "limit of 255 bytes"),
        (Encoding::Packed, FieldSpec::f32("a\x1b[2J"), "control character"),
        (Encoding::Packed, FieldSpec::f32("taken"), "has that name already"),
        (Encoding::Packed, FieldSpec::f32("a").array(0), "at least one value"),
        (Encoding::Packed, FieldSpec::f32("a").array(MAX_VALUES), "65536, past the limit of 65535"),
        (Encoding::Packed, FieldSpec::f32("a").array(usize::MAX), "past the limit of 65535"),
        (Encoding::Packed, FieldSpec::f32("a").with_resolution(-1.0), "finite, positive"),
        (Encoding::Packed, FieldSpec::f32("a").with_resolution(f64::NAN), "finite, positive"),
        (Encoding::Packed, FieldSpec::bool("a").with_resolution(1.0), "always exact"),
        (Encoding::Classic, FieldSpec::f64("a"), "only f32"),
    ];
    for (encoding, field, cause) in cases {
        let mut catalog = Catalog::new(encoding, [FieldSpec::f32("taken")]).unwrap();
        let error = catalog.push(field).unwrap_err().to_string();
        assert!(error.contains(cause) && !error.contains('\x1b'), "{error}");
        assert_eq!((catalog.fields().len(), catalog.words()), (1, 1));
    }
}

#[test]
fn a_uuid_follows_the_name_unless_given() {
    assert_eq!(FieldSpec::f32("a").uuid(), FieldSpec::u64("a").uuid());
    assert_ne!(FieldSpec::f32("a").uuid(), FieldSpec::f32("b").uuid());
    assert_eq!(FieldSpec::f32("a").with_uuid([1; 16]).uuid(), [1; 16]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_catalog_reads_back(fields in any_fields()) {
        let catalog = Catalog::new(Encoding::Packed, fields).unwrap();
        let frame = frame(|out| catalog.write_frame(1, out));
        prop_assert_eq!(frame.len(), catalog.frame_len());
        prop_assert_eq!(Catalog::parse_frame(&frame).unwrap(), catalog);
    }

    #[test]
    fn a_float_reads_back_from_its_text(single: f32, double: f64) {
        let texts = [Value::F32(single).to_string(), Value::F64(double).to_string()];
        prop_assert_eq!(texts[0].parse::<f32>().unwrap().to_bits(), single.to_bits());
        prop_assert_eq!(texts[1].parse::<f64>().unwrap().to_bits(), double.to_bits());
        prop_assert!(texts.iter().all(|text| text.len() < 26));
    }
}
