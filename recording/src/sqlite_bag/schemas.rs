//! Finds the schema of each of a bag's types.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::{Result, ensure};
use hivesync::data::{
    CompressedImage, Data, Header, Image, Log, Point, PointCloud2, PointField, Pose, PoseStamped,
    Quaternion, Schema, Time, Vector3,
};
use hivesync::limits::MAX_SCHEMA_BYTES;

use super::database::Database;

const MAX_DEFINITIONS: usize = 65_536;
/// Of all the definitions that are used.
const MAX_TOTAL_BYTES: usize = 32 << 20;
/// How many types a notice names.
const MAX_LISTED: usize = 8;

/// The schemas of the types that hivesync itself defines.
fn standard_schemas() -> Result<Vec<Schema>> {
    let types = [
        CompressedImage::data_type(),
        Header::data_type(),
        Image::data_type(),
        Log::data_type(),
        Point::data_type(),
        PointCloud2::data_type(),
        PointField::data_type(),
        Pose::data_type(),
        PoseStamped::data_type(),
        Quaternion::data_type(),
        Time::data_type(),
        Vector3::data_type(),
    ];
    types.iter().map(|data_type| Ok(Schema::of(data_type)?)).collect()
}

/// The schemas that the bag itself has for these types.
fn stored_schemas(
    database: &Database,
    types: &BTreeSet<&str>,
) -> Result<BTreeMap<String, Arc<Schema>>> {
    let mut schemas = BTreeMap::new();
    let columns = ["topic_type", "encoding", "encoded_message_definition"];
    if !database.has_plain_table("message_definitions", &columns)? {
        return Ok(schemas);
    }
    let selection = format!(
        "iif(octet_length(topic_type) < 256, topic_type, ''),
         iif(octet_length(encoding) < 256, encoding, ''),
         iif(octet_length(encoded_message_definition) <= {MAX_SCHEMA_BYTES},
             encoded_message_definition, NULL)"
    );
    let mut count = 0;
    let mut total_bytes = 0;
    database.each_row("message_definitions", &selection, |row| {
        let name = String::from_utf8_lossy(row.get_ref(1)?.as_bytes().unwrap_or_default());
        let encoding = String::from_utf8_lossy(row.get_ref(2)?.as_bytes().unwrap_or_default());
        // rosbag2 writes the encoding "unknown" if it cannot find a type's definition.
        let is_wanted = types.contains(&*name) && encoding != "unknown";
        if is_wanted
            && !schemas.contains_key(&*name)
            && let Ok(definition) = row.get_ref(3)?.as_bytes()
            && let Ok(schema) = Schema::new(&name, &encoding, definition)
        {
            total_bytes += definition.len();
            schemas.insert(name.into(), schema.into());
        }
        count += 1;
        ensure!(
            count <= MAX_DEFINITIONS && total_bytes <= MAX_TOTAL_BYTES,
            "it is a bag whose definitions are past the limit of {MAX_DEFINITIONS}, or of \
             {MAX_TOTAL_BYTES} bytes together; keep fewer topics with `ros2 bag convert`"
        );
        Ok(())
    })?;
    Ok(schemas)
}

#[derive(Debug)]
pub(super) struct Schemas {
    stored: BTreeMap<String, Arc<Schema>>,
    standard: Vec<Arc<Schema>>,
    /// The types that got hivesync's definition.
    assumed: BTreeSet<String>,
    /// The types that got none.
    undefined: BTreeSet<String>,
}

impl Schemas {
    pub fn read(database: &Database, types: &BTreeSet<&str>) -> Result<Self> {
        Ok(Self {
            stored: stored_schemas(database, types)?,
            standard: standard_schemas()?.into_iter().map(Arc::new).collect(),
            assumed: BTreeSet::new(),
            undefined: BTreeSet::new(),
        })
    }

    /// The schema for messages of this type. None if not even its name is valid.
    pub fn get(&mut self, type_name: &str, serialization: &str) -> Option<Arc<Schema>> {
        let stored = self.stored.get(type_name);
        if let Some(schema) = stored.filter(|schema| schema.sample_encoding() == serialization) {
            return Some(schema.clone());
        }
        // The first releases of ROS 2 left `/msg` out of a type's name.
        let is_same = |schema: &&Arc<Schema>| {
            schema.name() == type_name || schema.name().replace("/msg/", "/") == type_name
        };
        if let Some(schema) = self.standard.iter().find(is_same).filter(|_| serialization == "cdr")
        {
            self.assumed.insert(type_name.into());
            return Some(schema.clone());
        }
        self.undefined.insert(type_name.into());
        // An empty `ros2msg` definition would claim that the type has no fields.
        Schema::new(type_name, serialization, []).ok().map(Arc::new)
    }

    pub fn add_notices(&self, notices: &mut Vec<String>) {
        if !self.assumed.is_empty() {
            let types = listed(&self.assumed);
            notices
                .push(format!("the bag does not define {types}; the standard definition is used"));
        }
        if !self.undefined.is_empty() {
            notices.push(format!(
                "the bag has no usable definition of {}; such messages are played as bytes with \
                 their type's name, and hivesync cannot show their fields",
                listed(&self.undefined)
            ));
        }
    }
}

fn listed(types: &BTreeSet<String>) -> String {
    let first: Vec<_> = types.iter().take(MAX_LISTED).map(|name| format!("{name:?}")).collect();
    match types.len() - first.len() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}
