//! Turns a raw image of any common encoding into a JPEG file that is no wider than its viewer.

use anyhow::{Context, Result, ensure};
use hivesync::FieldType;
use hivesync::data::Image;
use jpeg_encoder::{ColorType, Encoder};

#[derive(Debug, Clone, Copy)]
enum Layout {
    Grey,
    /// The channels of red, green and blue.
    Colour([usize; 3]),
    /// The places of red, green and blue in a square of four pixels.
    Bayer([usize; 3]),
    /// The places of the first Y, of U and of V in the four bytes of two pixels.
    Yuv([usize; 3]),
}

impl Layout {
    fn of(encoding: &str, channels: usize) -> Self {
        match encoding.trim_end_matches(|letter: char| letter.is_ascii_digit()) {
            "rgb" | "rgba" => Self::Colour([0, 1, 2]),
            "bayer_rggb" => Self::Bayer([0, 1, 3]),
            "bayer_bggr" => Self::Bayer([3, 1, 0]),
            "bayer_gbrg" => Self::Bayer([2, 0, 1]),
            "bayer_grbg" => Self::Bayer([1, 0, 2]),
            "yuv" | "uyvy" => Self::Yuv([1, 0, 2]),
            "yuv422_yuy" | "yuyv" => Self::Yuv([0, 1, 3]),
            // As in OpenCV, three channels with no name are blue, green and red.
            _ if channels >= 3 => Self::Colour([2, 1, 0]),
            _ => Self::Grey,
        }
    }
}

/// An image whose rows have been checked to lie within its data.
struct Pixels<'a> {
    image: &'a Image,
    data: &'a [u8],
    number: FieldType,
    channels: usize,
    layout: Layout,
}

impl Pixels<'_> {
    /// The number at `index` in a row.
    fn number(&self, row: usize, index: usize) -> f32 {
        let size = self.number.size();
        let start = row * self.image.step as usize + index * size;
        if self.number == FieldType::U8 {
            return self.data[start].into();
        }
        let mut bytes = [0; 8];
        bytes[..size].copy_from_slice(&self.data[start..start + size]);
        if self.image.is_bigendian != 0 {
            bytes[..size].reverse();
        }
        let bits = u64::from_le_bytes(bytes);
        match self.number {
            FieldType::I8 => (bits as i8).into(),
            FieldType::I16 => (bits as i16).into(),
            FieldType::I32 => bits as i32 as f32,
            FieldType::F32 => f32::from_bits(bits as u32),
            FieldType::F64 => f64::from_bits(bits) as f32,
            _ => bits as f32,
        }
    }

    fn colour(&self, x: usize, y: usize) -> [f32; 3] {
        // An image of an odd size ends with half a pair of pixels.
        let pair = |at: usize, len: u32| (at & !1).min((len as usize - 2) & !1);
        match self.layout {
            Layout::Grey => [self.number(y, x * self.channels); 3],
            Layout::Colour(order) => {
                order.map(|channel| self.number(y, x * self.channels + channel))
            }
            Layout::Bayer(places) => {
                let left = pair(x, self.image.width);
                let top = pair(y, self.image.height);
                places.map(|place| self.number(top + place / 2, left + place % 2))
            }
            Layout::Yuv([luma, u, v]) => {
                let start = 2 * pair(x, self.image.width);
                let luma = self.number(y, 2 * x + luma);
                let [u, v] = [u, v].map(|place| self.number(y, start + place) - 128.0);
                [luma + 1.402 * v, luma - 0.344 * u - 0.714 * v, luma + 1.772 * u]
            }
        }
    }

    /// The colour that stands for a square of pixels. Two of them on its diagonal soften fine patterns.
    fn shrunk(&self, x: usize, y: usize, factor: usize) -> [f32; 3] {
        let at = |offset: usize| {
            let within = |at: usize, len: u32| (at * factor + offset).min(len as usize - 1);
            self.colour(within(x, self.image.width), within(y, self.image.height))
        };
        let first = at(0);
        if factor == 1 {
            return first;
        }
        let second = at(factor / 2);
        std::array::from_fn(|channel| (first[channel] + second[channel]) / 2.0)
    }
}

/// Maps the least finite number to 0 and the greatest to 255, as a depth image needs it.
fn stretch(numbers: &mut [f32]) {
    let finite = || numbers.iter().copied().filter(|number| number.is_finite());
    let least = finite().fold(f32::MAX, f32::min);
    let range = (finite().fold(f32::MIN, f32::max) - least).max(f32::MIN_POSITIVE);
    numbers.iter_mut().for_each(|number| *number = (*number - least) / range * 255.0);
}

/// The image's width, its height, and its pixels as red, green and blue bytes.
fn to_rgb(image: &Image, data: &[u8], max_width: u16) -> Result<(u16, u16, Vec<u8>)> {
    let Image { width, height, step, encoding, .. } = image;
    let (number, channels) = Image::pixel_format(encoding).with_context(|| {
        format!("the encoding {encoding:.40?} is unknown; use one such as rgb8")
    })?;
    let layout = Layout::of(encoding, channels);
    let [min_width, min_height] = match layout {
        Layout::Bayer(_) => [2, 2],
        Layout::Yuv(_) => [2, 1],
        _ => [1, 1],
    };
    ensure!(*width >= min_width && *height >= min_height, "it has only {width} × {height} pixels");
    ensure!(
        *step as usize >= *width as usize * channels * number.size()
            && data.len() >= image.data_len(),
        "{} bytes with a step of {step} are too few for {width} × {height} pixels of {encoding}",
        data.len()
    );
    let pixels = Pixels { image, data, number, channels, layout };

    let factor = width.div_ceil(max_width.into()).max(height.div_ceil(u16::MAX.into()));
    let [width, height] = [width, height].map(|len| len.div_ceil(factor) as u16);
    let rows = (0..usize::from(height)).map(|y| (0..usize::from(width)).map(move |x| (x, y)));
    let numbers = rows.flatten().flat_map(|(x, y)| pixels.shrunk(x, y, factor as usize));
    if number == FieldType::U8 {
        return Ok((width, height, numbers.map(|number| number as u8).collect()));
    }
    let mut numbers: Vec<f32> = numbers.collect();
    stretch(&mut numbers);
    Ok((width, height, numbers.into_iter().map(|number| number as u8).collect()))
}

pub fn to_jpeg(image: &Image, data: &[u8], max_width: u16, quality: u8) -> Result<Vec<u8>> {
    let (width, height, rgb) = to_rgb(image, data, max_width)?;
    let mut file = Vec::new();
    Encoder::new(&mut file, quality).encode(&rgb, width, height, ColorType::Rgb)?;
    Ok(file)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rgb_of(width: u32, height: u32, encoding: &str, data: &[u8]) -> Vec<u8> {
        to_rgb(&Image::new(width, height, encoding).unwrap(), data, 100).unwrap().2
    }

    #[test]
    fn each_layout_gives_its_colours() {
        assert_eq!(rgb_of(1, 1, "rgb8", &[1, 2, 3]), [1, 2, 3]);
        assert_eq!(rgb_of(1, 1, "bgra8", &[1, 2, 3, 4]), [3, 2, 1]);
        assert_eq!(rgb_of(2, 1, "mono8", &[7, 9]), [7, 7, 7, 9, 9, 9]);
        assert_eq!(rgb_of(2, 2, "bayer_grbg8", &[20, 10, 30, 20])[..3], [10, 20, 30]);
        assert_eq!(rgb_of(2, 1, "yuv422", &[128, 50, 128, 60]), [50, 50, 50, 60, 60, 60]);
        assert_eq!(rgb_of(2, 1, "yuyv", &[76, 85, 76, 255])[..3], [254, 0, 0]);
    }

    #[test]
    fn depth_is_stretched_and_a_missing_reading_is_black() {
        let depths: Vec<u8> = [2.0, 4.0, f32::NAN].into_iter().flat_map(f32::to_le_bytes).collect();
        assert_eq!(rgb_of(3, 1, "32FC1", &depths), [0, 0, 0, 255, 255, 255, 0, 0, 0]);
    }

    #[test]
    fn any_size_is_shrunk_or_refused() {
        for encoding in ["rgb8", "mono16", "bayer_rggb8", "uyvy", "64FC2"] {
            for (width, height) in [(0, 3), (1, 1), (2, 2), (3, 5), (7, 2), (9, 9)] {
                let image = Image::new(width, height, encoding).unwrap();
                let data = vec![0; image.data_len()];
                if let Ok((shrunk, ..)) = to_rgb(&image, &data, 4) {
                    assert!((1..=4).contains(&shrunk));
                    assert!(to_rgb(&image, &data[1..], 4).is_err());
                } else {
                    assert!(width < 2, "{width} × {height} of {encoding}");
                }
            }
        }
    }
}
