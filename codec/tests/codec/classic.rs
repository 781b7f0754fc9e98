//! The tuned classic coder against a plain one that moves a bit at a time.

use bitvec::prelude::*;
use hivesync_codec::table::Encoding;
use proptest::prelude::*;

use crate::support::*;

type Bits = BitVec<u8, Msb0>;

/// Operation, operand bits, step, steps in a unit.
const DELTAS: [(u32, usize, f32, f32); 2] = [(1, 7, 0.001, 1e3), (2, 16, 0.0001, 1e4)];

fn push(bits: &mut Bits, value: u32, count: usize) {
    bits.extend((0..count).rev().map(|bit| value >> bit & 1 == 1));
}

fn plain_encode(held: &[u32], image: &[u32], tolerance: f64, tick: u64) -> Vec<u8> {
    let mut bits = Bits::from_slice(b"SX\x15");
    push(&mut bits, image.len() as u32, 16);
    push(&mut bits, tick as u32, 24);
    for (&held, &raw) in held.iter().zip(image) {
        let (held, target) = (f32::from_bits(held), f32::from_bits(raw));
        let good = |value: f32| {
            let distance = (value - target).abs();
            // It must be short of the last `f32` that is within the tolerance.
            let near = f64::from(distance.next_up()) <= tolerance;
            value.to_bits() == raw || (near && raw != 0x8000_0000)
        };
        let delta =
            DELTAS.into_iter().find_map(|(op, width, step, per_unit)| {
                let steps = ((target - held) * per_unit).round_ties_even();
                let half = (1 << (width - 1)) as f32;
                ((-half..half).contains(&steps) && good(held + steps as i32 as f32 * step))
                    .then_some((op, steps as i32 as u32, width))
            });
        let (op, operand, width) =
            if good(held) { (0, 0, 0) } else { delta.unwrap_or((3, raw, 32)) };
        push(&mut bits, op, 2);
        push(&mut bits, operand, width);
    }
    bits.set_uninitialized(false);
    bits.into_vec()
}

fn plain_decode(frame: &[u8], held: &mut [u32]) {
    let mut bits = frame[8..].view_bits::<Msb0>().iter().by_vals();
    let mut take = |count| (0..count).fold(0, |all, _| all << 1 | u32::from(bits.next().unwrap()));
    for held in held {
        match take(2) {
            0 => {}
            3 => *held = take(32),
            op => {
                let (_, width, step, _) = DELTAS[op as usize - 1];
                let steps = (take(width) << (32 - width)) as i32 >> (32 - width);
                *held = (f32::from_bits(*held) + steps as f32 * step).to_bits();
            }
        }
    }
    assert!(bits.len() < 8 && bits.all(|bit| !bit), "the frame is not used up");
}

#[test]
fn the_900_90_10_example_is_377_bytes() {
    let before = vec![0.5_f32.to_bits(); 1000];
    let mut link = Link::new(f32_catalog(Encoding::Classic, 1000, 0.001), 0, &before);
    let after = (0..1000).map(|index| match index % 100 {
        0 => 99.25_f32,
        place if place % 10 == 0 => 0.505,
        _ => 0.5,
    });
    assert_eq!(link.send(&after.map(f32::to_bits).collect::<Vec<_>>()).len(), 377);
}

#[test]
fn each_operation_has_the_specified_bits() {
    let mut link = Link::new(f32_catalog(Encoding::Classic, 4, 0.0001), 0x01_0202, &[0; 4]);
    let frame = link.send(&[0.0, -0.064, 0.1234, 100.0].map(f32::to_bits));
    assert_eq!(frame[..8], *b"SX\x15\x00\x04\x01\x02\x03");
    let body: String = frame[8..].iter().map(|byte| format!("{byte:08b}")).collect();
    let expected = "00 01_1000000 10_0000010011010010 11_01000010110010000000000000000000 0";
    assert_eq!(body, expected.replace([' ', '_'], ""));
}

#[test]
fn error_does_not_build_up_in_a_slow_drift() {
    let catalog = f32_catalog(Encoding::Classic, 1, 0.001);
    let mut link = Link::new(catalog.clone(), 0, &[0]);
    for step in 0..100_000 {
        let image = [(step as f32 * 0.000_37).to_bits()];
        link.send(&image);
        assert_faithful(&catalog, &image, link.decoder.held());
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_tuned_coder_agrees_with_the_plain_one(
        count in 0..300_usize,
        resolution in any_resolution(),
        share in prop::sample::select(vec![0.01, 0.1, 1.0]),
        seed: u64,
    ) {
        let catalog = f32_catalog(Encoding::Classic, count, resolution);
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut image, mut plain) = (vec![0; count], vec![0; count]);
        let mut link = Link::new(catalog.clone(), (1 << 24) - 10, &image);
        for _ in 0..20 {
            let mut moved = image.clone();
            wander_all(&mut random, &catalog, &mut moved);
            for (word, moved) in image.iter_mut().zip(moved).filter(|_| random.f64() < share) {
                *word = moved;
            }
            let frame = link.send(&image);
            prop_assert_eq!(&frame, &plain_encode(&plain, &image, resolution / 2.0, link.tick));
            plain_decode(&frame, &mut plain);
            prop_assert_eq!(link.decoder.held(), &plain);
            assert_faithful(&catalog, &image, &plain);
        }
    }
}
