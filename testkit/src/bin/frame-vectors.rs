//! Prints random tables' frames, for a decoder in another language to be checked against.
//!
//! Each line is JSON: a frame, and the image that the Rust decoder holds after it, both as hex.

use fastrand::Rng;
use hivesync::data::{DataType, EnumType, StructType};
use hivesync::{FieldSpec, FieldType};
use hivesync_codec::table::{Catalog, ChangeMask, Decoder, Encoder, Encoding, LeapScratch};

const TABLES: u64 = 300;
const TICKS: usize = 40;
const RESOLUTIONS: [f64; 9] = [0.0, 0.0, 1e-3, 0.25, 3.0, 1e6, 2e-38, 1e-310, 1e300];
const SPECIAL: [f64; 7] = [0.0, -0.0, f64::NAN, f64::INFINITY, f64::MIN, 1e-42, 3.4e38];

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn random_type(random: &mut Rng, depth: usize) -> DataType {
    match random.u8(..if depth < 2 { 12 } else { 9 }) {
        0..6 => pick(random, FieldType::ALL).into(),
        6 => EnumType::new([("Idle", 0), ("Fault", -7)]).into(),
        7 => DataType::Text(Some(random.usize(1..10))),
        8 => DataType::Bytes(Some(random.usize(1..10))),
        9 => random_type(random, depth + 1).array(random.usize(1..4)),
        10 => random_type(random, depth + 1).list(Some(random.usize(1..4))),
        _ => {
            let members = ["a", "b"].map(|name| random_field(random, name, depth + 1));
            DataType::from(StructType::new("Pair", members)).array(2)
        }
    }
}

/// One that a table accepts.
fn random_field(random: &mut Rng, name: &str, depth: usize) -> FieldSpec {
    loop {
        let mut field = FieldSpec::of(name, random_type(random, depth));
        field = field.with_resolution(pick(random, &RESOLUTIONS));
        field = match random.u8(..6) {
            0 => field.with_unit("m/s").with_description("Größe"),
            1 if depth == 0 => field.with_uuid([7; 16]),
            2 | 3 if depth == 0 => field.trajectory(),
            _ => field,
        };
        if Catalog::new(Encoding::Packed, [field.clone()]).is_ok() {
            return field;
        }
    }
}

fn table_field(random: &mut Rng, encoding: Encoding, name: String) -> FieldSpec {
    match (encoding, random.u8(..4)) {
        (Encoding::Classic, _) => FieldSpec::f32(name).with_resolution(pick(random, &[0.0, 1e-3])),
        (_, 0) => FieldSpec::f32(name).with_resolution(1e-3).trajectory(),
        (_, 1) => FieldSpec::f64(name).array(2).with_resolution(pick(random, &[0.0, 1e-4])),
        _ => random_field(random, &name, 0),
    }
}

/// The type of each of a table's values. Whatever is not a number is any 32 bits.
fn add_number_types(of: &DataType, types: &mut Vec<FieldType>) {
    match of {
        DataType::Scalar(scalar) => types.push(*scalar),
        DataType::Array(element, len) => (0..*len).for_each(|_| add_number_types(element, types)),
        DataType::List(element, max_len) => {
            types.push(FieldType::U32);
            (0..max_len.unwrap_or(0)).for_each(|_| add_number_types(element, types));
        }
        DataType::Struct(members) => {
            members.fields().iter().for_each(|it| add_number_types(it.data_type(), types));
        }
        other => types.resize(types.len() + other.words(), FieldType::U32),
    }
}

fn next_float(random: &mut Rng, old: f64) -> f64 {
    match random.u8(..10) {
        0 => pick(random, &SPECIAL),
        1 => (random.f64() - 0.5) * 10_f64.powi(random.i32(-45..40)),
        2 => old + (random.f64() - 0.5),
        _ if old.abs() < 1e6 => old + 0.004,
        _ => 0.5,
    }
}

fn next_bits(random: &mut Rng, of: FieldType, old: u64) -> u64 {
    match (of, random.u8(..12)) {
        (FieldType::Bool, _) => old ^ 1,
        (_, 0) => random.u64(..),
        (FieldType::F32, _) => {
            (next_float(random, f32::from_bits(old as u32).into()) as f32).to_bits().into()
        }
        (FieldType::F64, _) => next_float(random, f64::from_bits(old)).to_bits(),
        (_, 1..4) => pick(random, &[0, u64::MAX, i64::MAX as u64, 1 << 63, 1 << 31]),
        _ => old.wrapping_add_signed(random.i64(-3000..3000)),
    }
}

fn change(random: &mut Rng, catalog: &Catalog, image: &mut [u32]) {
    let mut types = Vec::new();
    catalog.fields().iter().for_each(|field| add_number_types(field.data_type(), &mut types));
    let share = pick(random, &[0.0, 0.1, 0.9, 0.9]);
    let mut rest = image;
    for of in types {
        let words;
        (words, rest) = rest.split_at_mut(DataType::from(of).words());
        if random.f64() < share {
            let old = words.iter().rfold(0, |bits, &word| bits << 32 | u64::from(word));
            let new = next_bits(random, of, old);
            (0..).zip(words).for_each(|(index, word)| *word = (new >> (32 * index)) as u32);
        }
    }
}

fn hex(bytes: impl IntoIterator<Item = u8>) -> String {
    bytes.into_iter().map(|byte| format!("{byte:02x}")).collect()
}

fn print_frame(decoder: &mut Decoder, write: impl FnOnce(&mut Vec<u8>)) {
    let mut frame = Vec::new();
    write(&mut frame);
    decoder.apply(&frame).expect("the Rust decoder takes what its encoder writes");
    let image = decoder.state().map(|it| hex(it.held().iter().flat_map(|word| word.to_le_bytes())));
    println!("{}", serde_json::json!({ "frame": hex(frame), "image": image }));
}

fn print_table(random: &mut Rng) {
    let encoding = if random.u8(..6) == 0 { Encoding::Classic } else { Encoding::Packed };
    let fields = (0..random.usize(1..12)).map(|it| table_field(random, encoding, format!("f{it}")));
    let catalog = Catalog::new(encoding, fields.collect::<Vec<_>>()).expect("each field fits");
    let mut image = vec![0; catalog.words()];
    change(random, &catalog, &mut image);
    // The second makes the 24 bits of a frame's tick wrap.
    let mut tick = pick(random, &[1, (1 << 24) - 20]);
    let mut encoder = Encoder::new(catalog.clone(), tick, &image);
    let decoder = &mut Decoder::new();
    print_frame(decoder, |out| catalog.write_frame(tick, out));
    print_frame(decoder, |out| encoder.state().write_baseline(out));

    for step in 0..TICKS {
        let before = image.clone();
        change(random, encoder.catalog(), &mut image);
        let mut changes = ChangeMask::new(image.len());
        changes.mark_differences(&before, &image);
        tick += pick(random, &[1, 1, 1, 17, 100_000]);
        if random.u8(..15) == 0 {
            let base = encoder.held().to_vec();
            encoder.restart(tick, &image);
            let scratch = &mut LeapScratch::default();
            print_frame(decoder, |out| encoder.state().write_leap(&base, scratch, out));
            continue;
        }
        print_frame(decoder, |out| encoder.write_sync(tick, &image, changes.take(), out));

        let values = encoder.catalog().value_count();
        match random.u8(..25) {
            0 => print_frame(decoder, |out| encoder.state().write_checksum(out)),
            1 => {
                print_frame(decoder, |out| encoder.state().write_full_sync(values / 2..values, out))
            }
            2 => {
                let added = [table_field(random, encoding, format!("added{step}"))];
                let alone = Catalog::new(encoding, added.clone()).expect("the field fits");
                let mut words = vec![0; alone.words()];
                change(random, &alone, &mut words);
                image.extend(&words);
                print_frame(decoder, |out| encoder.write_define(&added, &words, out).unwrap());
            }
            3 if encoder.catalog().fields().len() > 1 => {
                image = encoder.catalog().without(&[0], &image).expect("it has that field").1;
                print_frame(decoder, |out| encoder.write_tombstone(&[0], out).unwrap());
            }
            _ => {}
        }
    }
}

fn main() {
    (0..TABLES).for_each(|seed| print_table(&mut Rng::with_seed(seed)));
}
