//! Sends the robot to each thing that the camera has found, and then stops it.

use std::time::Duration;

use hivesync::data::{Log, Point, Time};
use hivesync::{Data, Node};

const PATIENCE: Duration = Duration::from_secs(60);
/// How often the goal is written again, so that the controller finds it fresh.
const PERIOD: Duration = Duration::from_millis(20);
/// The length of each of the arm's two links, in metres.
const LINK: f64 = 0.4;

// A reader declares only the fields that it needs.
#[derive(Data)]
struct Detection {
    label: String,
    position: Point,
}

#[derive(Data)]
struct Seen {
    detections: Vec<Detection>,
}

#[derive(Data, PartialEq)]
enum Mode {
    Holding,
    Driving,
    Reaching,
    Arrived,
}

#[derive(Data)]
struct State {
    mode: Mode,
    status: String,
}

#[derive(Data)]
struct Goal {
    #[max_len = 16]
    label: String,
    /// Where the base is to stand.
    #[unit = "m"]
    x: f64,
    #[unit = "rad"]
    angles: [f64; 2],
}

fn goal_for(thing: Detection) -> Goal {
    let Point { x, y, z } = thing.position;
    let elbow = 2.0 * (y.hypot(z) / (2.0 * LINK)).min(1.0).acos();
    Goal { label: thing.label, x, angles: [z.atan2(y) - elbow / 2.0, elbow] }
}

fn main() -> hivesync::Result<()> {
    let node = Node::join("planner")?;
    let mut goals = node.writer::<Goal>("arm/goal")?;
    let mut states = node.reader::<State>("arm/state")?;
    let mut log = node.typed_publisher::<Log>("log")?;

    let seen = node.reader::<Seen>("camera/seen")?.next(PATIENCE)?.value;
    states.wait(PATIENCE)?;
    let mut timer = node.timer(PERIOD)?;
    for thing in seen.detections {
        let goal = goal_for(thing);
        loop {
            goals.write(&goal)?;
            timer.wait()?;
            let state = states.latest_within(PATIENCE)?;
            if state.mode == Mode::Arrived && state.status.ends_with(&goal.label) {
                break;
            }
        }
        let msg = format!("reached the {}", goal.label);
        println!("planner: {msg}");
        let stamp = Time::from_ns(node.now());
        let name = node.name().into();
        log.publish(&Log { stamp, level: Log::INFO, name, msg, ..Log::default() })?;
    }
    node.send("controller", b"stop").map(drop)
}
