//! The values between two ticks.

use hivesync_codec::data::{DataType, FieldSpec, FieldType, Value};

/// How far the squared length of four numbers may be from 1 for them to count as a rotation.
const UNIT_TOLERANCE: f64 = 0.02;

/// Between rotations whose dot product is above this, the sines are too small to divide by.
const NEARLY_PARALLEL: f64 = 0.999_999;

/// The names of arrays of four floats that may be quaternions.
const QUATERNION_NAMES: [&str; 5] = ["q", "quat", "quaternion", "orientation", "rotation"];

/// Floats that lie one after another in an image.
#[derive(Debug, Clone, Copy)]
struct Floats {
    first_word: usize,
    count: usize,
    float_type: FieldType,
    may_be_quaternion: bool,
}

/// Where a table's floats are. Every other value is held, and so are lists, whose elements may be
/// different things from one tick to the next.
#[derive(Debug, Default)]
pub(super) struct Interpolation(Vec<Floats>);

fn float_type(data_type: &DataType) -> Option<FieldType> {
    match data_type {
        DataType::Scalar(scalar) if scalar.is_float() => Some(*scalar),
        _ => None,
    }
}

/// The type of the first four fields, if their names differ only in an x, y, z and w at the end.
fn quaternion_at_start(fields: &[FieldSpec]) -> Option<FieldType> {
    let four = fields.first_chunk::<4>()?;
    let stem = four[0].name().strip_suffix(['x', 'w', 'X', 'W'])?;
    let has_axis = |axis: &str| {
        let endings = four.iter().filter_map(|field| field.name().strip_prefix(stem));
        endings.into_iter().any(|ending| ending.eq_ignore_ascii_case(axis))
    };
    let is_one_type = four.iter().all(|field| field.data_type() == four[0].data_type());
    let has_all_axes = ["x", "y", "z", "w"].into_iter().all(has_axis);
    float_type(four[0].data_type()).filter(|_| is_one_type && has_all_axes)
}

impl Interpolation {
    pub fn of(fields: &[FieldSpec]) -> Self {
        let mut interpolation = Self::default();
        interpolation.add_fields(fields, 0);
        interpolation
    }

    fn add_fields(&mut self, mut fields: &[FieldSpec], mut word: usize) {
        while let Some(field) = fields.first() {
            let count = match quaternion_at_start(fields) {
                Some(float_type) => {
                    let may_be_quaternion = true;
                    self.0.push(Floats {
                        first_word: word,
                        count: 4,
                        float_type,
                        may_be_quaternion,
                    });
                    4
                }
                None => {
                    self.add_value(field.name(), field.data_type(), word);
                    1
                }
            };
            word += count * field.data_type().words();
            fields = &fields[count..];
        }
    }

    fn add_value(&mut self, name: &str, data_type: &DataType, first_word: usize) {
        let (element, count) = match data_type {
            DataType::Struct(members) => return self.add_fields(members.fields(), first_word),
            DataType::Array(element, len) => (&**element, *len),
            other => (other, 1),
        };
        if let Some(float_type) = float_type(element) {
            let last_part = name.rsplit(['.', '_', '/']).next().unwrap_or_default();
            let may_be_quaternion = count == 4 && QUATERNION_NAMES.contains(&last_part);
            self.0.push(Floats { first_word, count, float_type, may_be_quaternion });
        } else if matches!(element, DataType::Struct(_) | DataType::Array(..)) {
            for index in 0..count {
                self.add_value(name, element, first_word + index * element.words());
            }
        }
    }

    /// Moves the floats of `image` this share of the way to those of `later`.
    pub fn apply(&self, image: &mut [u32], later: &[u32], share: f64) {
        for floats in &self.0 {
            let word = |index: usize| floats.first_word + index * floats.float_type.words();
            let load = |image: &[u32], index| Value::load(floats.float_type, image, word(index));
            let four = |image: &[u32]| std::array::from_fn(|index| load(image, index).to_f64());
            let rotation = floats.may_be_quaternion.then(|| slerp(four(image), four(later), share));
            for index in 0..floats.count {
                let value = match rotation.flatten() {
                    Some(rotation) => rotation[index],
                    None => lerp(load(image, index).to_f64(), load(later, index).to_f64(), share),
                };
                let is_single = floats.float_type == FieldType::F32;
                let value = if is_single { Value::F32(value as f32) } else { Value::F64(value) };
                value.store(image, word(index));
            }
        }
    }
}

/// A value that is not finite, or is next to one that is not, is held.
fn lerp(from: f64, to: f64, share: f64) -> f64 {
    Some(from + (to - from) * share).filter(|value| value.is_finite()).unwrap_or(from)
}

fn dot(left: [f64; 4], right: [f64; 4]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

/// Turns at a constant rate, the shorter way round. None unless both are unit quaternions.
fn slerp(from: [f64; 4], to: [f64; 4], share: f64) -> Option<[f64; 4]> {
    let normalised = |quaternion: [f64; 4]| {
        let squared = dot(quaternion, quaternion);
        ((squared - 1.0).abs() <= UNIT_TOLERANCE).then(|| quaternion.map(|it| it / squared.sqrt()))
    };
    let from = normalised(from)?;
    let to = normalised(to)?;
    let cosine = dot(from, to);
    let angle = cosine.abs().min(1.0).acos();
    let weight = |share: f64| match cosine.abs() > NEARLY_PARALLEL {
        true => share,
        false => (share * angle).sin() / angle.sin(),
    };
    let to_weight = weight(share).copysign(cosine);
    normalised(std::array::from_fn(|index| {
        from[index] * weight(1.0 - share) + to[index] * to_weight
    }))
}
