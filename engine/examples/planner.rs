//! Follows `arm`'s newest values, and stops it once its elbow passes half a radian.

use std::time::Duration;

use hivesync::Node;

fn main() -> hivesync::Result<()> {
    let node = Node::join("planner")?;
    let mut joints = node.watch("arm/joints")?;
    let elbow = joints.field::<f64>("elbow")?;
    loop {
        joints.wait(Duration::MAX)?;
        let now = joints.latest()?;
        println!("{:.2} rad, {:?} old", now.get(elbow), now.age());
        // A table outlives its writer, so these may be an earlier run's values.
        if now.get(elbow) > 0.5 && now.writer_alive() && now.age() < Duration::from_secs(1) {
            node.send("arm", b"stop")?;
            return Ok(());
        }
    }
}
