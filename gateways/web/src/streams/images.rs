//! A camera's frames as JPEG or PNG files, which a browser can draw.

use anyhow::{Context, bail};
use hivesync::data::{CompressedImage, Data, Image};
use hivesync::dynamic::SampleDecoder;
use serde::Deserialize;
use serde_json::json;

use super::stream::Stream;
use super::topic::{self, SampleWriter};
use crate::batch::Records;
use crate::failure::Result;
use crate::json::without_nulls;
use crate::pixels;
use crate::request::Request;
use crate::rights::Rights;
use crate::shared::Shared;
use crate::sources::TopicSample;

const DEFAULT_WIDTH: u16 = 1280;
const DEFAULT_QUALITY: u8 = 80;

#[derive(Debug, Deserialize)]
struct Arguments {
    topic: String,
    width: Option<u16>,
    quality: Option<u8>,
}

#[derive(Debug)]
struct Converter {
    raw: SampleDecoder,
    compressed: SampleDecoder,
    max_width: u16,
    quality: u8,
}

fn media_type_of(file: &[u8]) -> Option<&'static str> {
    match file {
        [0xFF, 0xD8, ..] => Some("image/jpeg"),
        [0x89, b'P', b'N', b'G', ..] => Some("image/png"),
        _ => None,
    }
}

impl SampleWriter for Converter {
    fn write(
        &mut self,
        sample: &TopicSample,
        missed: u64,
        out: &mut Records<'_>,
    ) -> anyhow::Result<()> {
        let TopicSample { publisher, payload, .. } = sample;
        let publisher = publisher.as_ref();
        let mut note = json!({
            "timeNs": sample.time_ns.to_string(),
            "ageUs": out.age_us(sample.received_ns),
            "missed": missed,
        });
        let mut file = CompressedImage::default();
        if let Ok(data) = self.compressed.decode_without_data(publisher, payload, &mut file) {
            let Some(media_type) = media_type_of(&payload[data.clone()]) else {
                bail!("its format is {:?}, and only JPEG and PNG can be shown", file.format);
            };
            note["mediaType"] = media_type.into();
            out.note_with(&note, &payload[data]);
            return Ok(());
        }
        let mut image = Image::default();
        let data = self.raw.decode_without_data(publisher, payload, &mut image);
        let data = data.context("it is neither an Image nor a CompressedImage")?;
        let jpeg = pixels::to_jpeg(&image, &payload[data], self.max_width, self.quality)?;
        note["mediaType"] = "image/jpeg".into();
        note["source"] =
            json!({ "width": image.width, "height": image.height, "encoding": image.encoding });
        out.note_with(&without_nulls(note), &jpeg);
        Ok(())
    }
}

pub fn open_images(
    request: &Request<'_>,
    shared: &Shared,
    rights: &Rights,
) -> Result<Box<dyn Stream>> {
    let Arguments { topic, width, quality } = request.args()?;
    let converter = Converter {
        raw: SampleDecoder::with_type(&topic, &Image::data_type())?,
        compressed: SampleDecoder::with_type(&topic, &CompressedImage::data_type())?,
        max_width: width.unwrap_or(DEFAULT_WIDTH).max(1),
        quality: quality.unwrap_or(DEFAULT_QUALITY).clamp(1, 100),
    };
    let mut arguments: topic::Arguments = request.args()?;
    arguments.newest = true;
    topic::open_with(&arguments, shared, rights, converter)
}
