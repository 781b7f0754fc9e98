//! Writes a table at 100 Hz until it is told to stop. Run `planner` beside it, in either order.

use std::time::Duration;

use hivesync::{Error, Node};

fn main() -> hivesync::Result<()> {
    let node = Node::join("arm")?;
    let mut joints = node.table("arm/joints").fields(["shoulder", "elbow"]).create()?;
    let elbow = joints.field::<f64>("elbow")?;
    let mut inbox = node.inbox()?;
    for step in 0.. {
        joints.set(elbow, f64::from(step) / 100.0);
        joints.commit()?;
        match inbox.recv(Duration::from_millis(10)) {
            Ok(message) if message.payload() == b"stop" => break,
            Ok(_) | Err(Error::TimedOut) => {}
            Err(error) => return Err(error),
        }
    }
    println!("stopped at tick {}", joints.tick());
    Ok(())
}
