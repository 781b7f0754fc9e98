//! What the demo robot's camera sees: a tiled floor, and a ring of pillars.

use std::f64::consts::TAU;

pub const WIDTH: u32 = 480;
pub const HEIGHT: u32 = 270;
/// In pixels.
const FOCAL_LENGTH: f64 = 300.0;
const HORIZON: f64 = HEIGHT as f64 * 0.45;
/// In metres.
const CAMERA_HEIGHT: f64 = 0.7;
const RING_RADIUS: f64 = 6.0;
const PILLAR_RADIUS: f64 = 0.35;
const PILLAR_HEIGHT: f64 = 2.0;

type Colour = [f64; 3];
const HAZE: Colour = [214.0, 224.0, 234.0];
const SKY: Colour = [120.0, 165.0, 215.0];
const TILES: [Colour; 2] = [[92.0, 100.0, 110.0], [122.0, 130.0, 140.0]];
const PILLARS: [Colour; 3] = [[232.0, 150.0, 50.0], [60.0, 150.0, 140.0], [235.0, 235.0, 228.0]];
const PILLAR_COUNT: usize = 15;

fn mix(near: Colour, far: Colour, share: f64) -> Colour {
    std::array::from_fn(|channel| near[channel] + (far[channel] - near[channel]) * share.min(1.0))
}

/// The depth and the colour of the nearest pillar along a ray, whose length is one unit of depth.
fn pillar_along(from: [f64; 2], ray: [f64; 2]) -> Option<(f64, Colour)> {
    let length = ray[0].hypot(ray[1]);
    let hits = (0..PILLAR_COUNT).filter_map(|index| {
        let (sin, cos) = (TAU * index as f64 / PILLAR_COUNT as f64).sin_cos();
        let centre = [RING_RADIUS * cos - from[0], RING_RADIUS * sin - from[1]];
        let ahead = (centre[0] * ray[0] + centre[1] * ray[1]) / length;
        let aside = (centre[0] * ray[1] - centre[1] * ray[0]) / length / PILLAR_RADIUS;
        let facing = (1.0 - aside * aside).sqrt();
        let colour = PILLARS[index % PILLARS.len()].map(|level| level * (0.55 + 0.45 * facing));
        (ahead > 0.0 && aside.abs() < 1.0)
            .then_some(((ahead - PILLAR_RADIUS * facing) / length, colour))
    });
    hits.min_by(|left, right| left.0.total_cmp(&right.0))
}

/// Fills the pixels of an `rgb8` image with the view from this place.
pub fn draw(from: [f64; 2], heading: f64, pixels: &mut [u8]) {
    let (sin, cos) = heading.sin_cos();
    for column in 0..WIDTH as usize {
        let right = (column as f64 - f64::from(WIDTH) / 2.0) / FOCAL_LENGTH;
        let ray = [cos + right * sin, sin - right * cos];
        let pillar = pillar_along(from, ray);
        for row in 0..HEIGHT as usize {
            let down = (row as f64 - HORIZON) / FOCAL_LENGTH;
            let is_hit =
                |depth: f64| (0.0..PILLAR_HEIGHT).contains(&(CAMERA_HEIGHT - down * depth));
            let colour = match pillar {
                Some((depth, colour)) if is_hit(depth) => mix(colour, HAZE, depth / 30.0),
                _ if down <= 0.0 => mix(HAZE, SKY, -2.5 * down),
                _ => {
                    let depth = CAMERA_HEIGHT / down;
                    let tile =
                        (from[0] + depth * ray[0]).floor() + (from[1] + depth * ray[1]).floor();
                    mix(TILES[(tile as i64 & 1) as usize], HAZE, depth / 18.0)
                }
            };
            let start = 3 * (row * WIDTH as usize + column);
            pixels[start..start + 3].copy_from_slice(&colour.map(|level| level as u8));
        }
    }
}
