//! Publishes one sample of each standard type, on a topic of its name, for another language to check.

use hivesync::data::*;
use hivesync::{Node, Result};

fn publish<T: Data>(node: &Node, value: T) -> Result<()> {
    let schema = Schema::of(&T::data_type())?;
    node.typed_publisher(schema.name())?.publish(&value)
}

fn main() -> Result<()> {
    let node = Node::join("rust")?;
    let header = || Header { stamp: Time::from_ns(-1), frame_id: "base".into() };
    let position = Point { x: 1.0, y: 2.0, z: 3.0 };
    publish(&node, PoseStamped { header: header(), pose: Pose { position, ..Pose::default() } })?;
    publish(&node, Vector3 { x: 1.0, y: 2.0, z: 3.0 })?;
    publish(&node, Log { level: Log::INFO, msg: "größer".into(), line: 3, ..Log::default() })?;
    let data = (0..6_u16).flat_map(u16::to_le_bytes).collect();
    publish(&node, Image { data, ..Image::new(3, 2, "mono16").unwrap() })?;
    publish(
        &node,
        CompressedImage { header: header(), format: "png".into(), data: (0..5).collect() },
    )?;
    let fields = vec![PointField { name: "ring".into(), offset: 0, datatype: 4, count: 1 }];
    let cloud =
        PointCloud2 { height: 1, width: 2, point_step: 2, row_step: 4, ..Default::default() };
    publish(&node, PointCloud2 { fields, data: vec![9, 0, 8, 0], ..cloud })
}
