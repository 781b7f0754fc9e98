use hivesync_codec::table::{
    Catalog, ChangeMask, Decoder, Encoder, Encoding, FieldSpec, FieldType, Value,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Seeded, so that a failure repeats. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` explore further.
pub fn seeded() -> ProptestConfig {
    let mut config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(0x5EED);
    }
    config
}

pub fn f32_catalog(encoding: Encoding, count: usize, resolution: f64) -> Catalog {
    let field = |index| FieldSpec::f32(format!("v{index}")).with_resolution(resolution);
    Catalog::new(encoding, (0..count).map(field)).unwrap()
}

/// An encoder, and a decoder that has seen nothing but its frames.
pub struct Link {
    pub encoder: Encoder,
    pub decoder: Decoder,
    pub image: Vec<u32>,
    pub tick: u64,
}

pub fn frame(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut frame = Vec::new();
    write(&mut frame);
    frame
}

impl Link {
    pub fn new(catalog: Catalog, tick: u64, image: &[u32]) -> Self {
        let encoder = Encoder::new(catalog, tick, image);
        let mut decoder = Decoder::new();
        decoder.apply(&frame(|out| encoder.catalog().write_frame(tick, out))).unwrap();
        decoder.apply(&frame(|out| encoder.state().write_baseline(out))).unwrap();
        Self { encoder, decoder, image: image.to_vec(), tick }
    }

    pub fn encode(&mut self, image: &[u32]) -> Vec<u8> {
        let mut mask = ChangeMask::new(image.len());
        mask.mark_differences(&self.image, image);
        self.image = image.to_vec();
        self.tick += 1;
        let frame = frame(|out| self.encoder.write_sync(self.tick, image, mask.take(), out));
        assert!(frame.len() <= Encoder::max_sync_len(self.encoder.catalog()));
        frame
    }

    pub fn send(&mut self, image: &[u32]) -> Vec<u8> {
        let frame = self.encode(image);
        self.decoder.apply(&frame).unwrap();
        assert_eq!(self.decoder.held(), self.encoder.held());
        frame
    }
}

pub fn any_resolution() -> impl Strategy<Value = f64> {
    prop_oneof![
        3 => Just(0.0),
        3 => Just(0.001),
        3 => (-12.0..12.0_f64).prop_map(|exponent| 10.0_f64.powf(exponent)),
        1 => prop::sample::select(vec![5e-324, 1e-310, 1e-45, 1e-38, 1.0, 2.0, 1e30, 1e38, f64::MAX]),
    ]
}

pub fn any_fields() -> impl Strategy<Value = Vec<FieldSpec>> {
    let field = (prop::sample::select(FieldType::ALL), any_resolution(), 0..5_usize);
    prop::collection::vec(field, 1..12).prop_map(|fields| {
        let build = |(index, (field_type, resolution, len))| {
            let resolution = if field_type == FieldType::Bool { 0.0 } else { resolution };
            let field = FieldSpec::new(format!("f{index}"), field_type).with_resolution(resolution);
            let glides = resolution > 0.0
                && index % 3 == 2
                && matches!(field_type, FieldType::F32 | FieldType::F64);
            let field = if glides { field.trajectory() } else { field };
            if len > 1 { field.array(len * 3) } else { field }
        };
        fields.into_iter().enumerate().map(build).collect()
    })
}

/// Stays, drifts, jumps, or lands on one of the values that break coders.
pub fn wander(random: &mut fastrand::Rng, from: Value) -> Value {
    const ODD: [f64; 12] = [
        0.0,
        -0.0,
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        5e-324,
        -1e-42,
        f64::MAX,
        f32::MIN as f64,
        8192.0,
        16_777_216.0,
        -0.0004,
    ];
    let (choice, bits) = (random.u8(..10), random.u64(..));
    let drift = (random.f64() - 0.5) * 10.0_f64.powi(random.i32(-5..2));
    let odd = ODD[random.usize(..ODD.len())];
    let edge = [0, 1, u64::MAX, u64::MAX - 1, 1 << 63, (1 << 63) - 1][random.usize(..6)];
    match (from, choice) {
        (_, 0..3) => from,
        (Value::F32(value), 3..8) if value.abs() < 1e9 => Value::F32(value + drift as f32),
        (Value::F32(_), 3..8) => Value::F32(drift as f32),
        (Value::F32(_), 8) => Value::F32(odd as f32),
        (Value::F32(_), _) => Value::F32(f32::from_bits(bits as u32)),
        (Value::F64(value), 3..8) if value.abs() < 1e18 => Value::F64(value + drift),
        (Value::F64(_), 3..8) => Value::F64(drift),
        (Value::F64(_), 8) => Value::F64(odd),
        (Value::F64(_), _) => Value::F64(f64::from_bits(bits)),
        (Value::I64(value), 3..8) => Value::I64(value.wrapping_add(random.i64(-300..300))),
        (Value::I64(_), _) => Value::I64(if choice == 8 { edge } else { bits } as i64),
        (Value::U64(value), 3..8) => Value::U64(value.wrapping_add(random.u64(..300))),
        (Value::U64(_), _) => Value::U64(if choice == 8 { edge } else { bits }),
        _ => Value::Bool(random.bool()),
    }
}

/// Each value's field and first word.
pub fn places(catalog: &Catalog) -> Vec<(&FieldSpec, usize)> {
    let place = |at| (&catalog.fields()[catalog.field_at(at)], catalog.words_at(at..at + 1).start);
    (0..catalog.value_count()).map(place).collect()
}

pub fn wander_all(random: &mut fastrand::Rng, catalog: &Catalog, image: &mut [u32]) {
    for (field, word) in places(catalog) {
        wander(random, Value::load(field.field_type(), image, word)).store(image, word);
    }
}

/// Exact fields and special values match bit for bit; the rest are within half the resolution.
pub fn assert_faithful(catalog: &Catalog, sent: &[u32], held: &[u32]) {
    for (field, word) in places(catalog) {
        let words = word..word + field.field_type().words();
        if sent[words.clone()] == held[words] {
            continue;
        }
        let pair = [sent, held].map(|image| Value::load(field.field_type(), image, word));
        let distance = |sent: f64, held: f64| {
            assert_ne!(sent.to_bits(), (-0.0_f64).to_bits(), "-0 became {held}");
            (sent - held).abs()
        };
        let error = match pair {
            [Value::F32(sent), Value::F32(held)] => distance(sent.into(), held.into()),
            [Value::F64(sent), Value::F64(held)] => distance(sent, held),
            [Value::I64(sent), Value::I64(held)] => sent.abs_diff(held) as f64,
            [Value::U64(sent), Value::U64(held)] => sent.abs_diff(held) as f64,
            _ => f64::NAN,
        };
        let allowed = field.resolution().is_some_and(|resolution| error <= resolution / 2.0);
        assert!(allowed, "{field:?}: {pair:?}");
    }
}

pub fn any_catalog() -> impl Strategy<Value = Catalog> {
    let encodings = prop::sample::select(vec![Encoding::Classic, Encoding::Packed]);
    prop_oneof![
        any_fields().prop_map(|fields| Catalog::new(Encoding::Packed, fields).unwrap()),
        (encodings, 1..80_usize, any_resolution())
            .prop_map(|(encoding, count, resolution)| f32_catalog(encoding, count, resolution)),
    ]
}
