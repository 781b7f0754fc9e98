//! Damaged frames.

use hivesync_codec::arp;
use hivesync_codec::table::{Catalog, Decoder, Encoder, Encoding, FieldSpec, FieldType};

use super::Script;

/// Whatever parses as an ARP frame writes back as the same bytes.
pub fn arp_frame(bytes: &[u8]) {
    if let Ok(frame) = arp::ArpFrame::parse(bytes) {
        let mut written = Vec::new();
        frame.write(&mut written).unwrap();
        assert_eq!(written, bytes);
    }
}

fn field(script: &mut Script<'_>, encoding: Encoding, number: usize) -> FieldSpec {
    let any = FieldType::ALL[script.below(FieldType::ALL.len())];
    let field_type = if encoding == Encoding::Classic { FieldType::F32 } else { any };
    let resolution =
        if field_type == FieldType::Bool { 0.0 } else { [0.0, 0.001, 64.0][script.below(3)] };
    let field = FieldSpec::new(format!("f{number}"), field_type).with_resolution(resolution);
    let glides = encoding == Encoding::Packed && resolution > 0.0 && script.below(3) == 0;
    let field = if glides && matches!(field_type, FieldType::F32 | FieldType::F64) {
        field.trajectory()
    } else {
        field
    };
    if script.below(4) == 0 { field.array(1 + script.below(40)) } else { field }
}

/// A refused table frame changes nothing.
pub fn table_frames(script: &[u8]) {
    let script = &mut Script(script);
    let encoding = [Encoding::Packed, Encoding::Classic][script.below(2)];
    let fields: Vec<_> =
        (0..=script.below(6)).map(|number| field(script, encoding, number)).collect();
    let catalog = Catalog::new(encoding, fields).unwrap();
    let mut tick = script.number(3);
    let mut image = vec![0; catalog.words()];
    let mut encoder = Encoder::new(catalog.clone(), tick, &image);
    let mut decoder = Decoder::new();
    decoder.resume(&catalog, tick, &image, encoder.memory()).unwrap();
    for number in 10.. {
        let mut frame = Vec::new();
        let values = encoder.catalog().value_count();
        match script.below(12) {
            0 => encoder.catalog().write_frame(tick, &mut frame),
            1 => encoder.state().write_baseline(&mut frame),
            2 if number % 2 == 0 => encoder.state().write_checksum(&mut frame),
            2 => encoder.state().write_range_checksums(&mut frame),
            3 => encoder.state().write_full_sync(script.below(values)..values, &mut frame),
            4 if values < 200 => {
                let field = field(script, encoding, number);
                let zeros = vec![0; field.value_count() * field.field_type().words()];
                encoder.write_define(&[field], &zeros, &mut frame).unwrap();
            }
            5 if encoder.catalog().fields().len() > 1 => {
                encoder.write_tombstone(&[0], &mut frame).unwrap()
            }
            6 => frame.extend(script.bytes(64)),
            _ => {
                tick += 1;
                image = encoder.held().to_vec();
                for _ in 0..script.below(8) {
                    let word = script.below(image.len());
                    image[word] = script.spoil(image[word].into()) as u32;
                }
                encoder.write_sync(
                    tick,
                    &image,
                    &(0..image.len() as u32).collect::<Vec<_>>(),
                    &mut frame,
                );
            }
        }
        let before = decoder.clone();
        let mut mutant = frame.clone();
        script.mutate(&mut mutant);
        if decoder.apply(&mutant).is_err() {
            assert!(decoder.held() == before.held() && decoder.catalog() == before.catalog());
            let _ = decoder.apply(&frame);
        }
        if script.is_done() {
            break;
        }
    }
}
