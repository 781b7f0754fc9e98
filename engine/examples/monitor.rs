//! One thread waits on a table, a topic and the inbox. Try `hivesync pub log hello` beside it.

use std::time::Duration;

use hivesync::{Error, Node};

fn main() -> hivesync::Result<()> {
    let node = Node::join("monitor")?;
    let (mut joints, mut log, mut inbox) =
        (node.watch("arm/joints")?, node.subscribe("log")?, node.inbox()?);
    let mut waiter = node.waiter()?;
    loop {
        match waiter.wait(&mut [&mut joints, &mut log, &mut inbox], Duration::MAX)? {
            0 => match joints.next(Duration::ZERO) {
                Ok(tick) => {
                    println!("tick {} changed {} field(s)", tick.tick(), tick.changed().count())
                }
                Err(Error::WriterGone { .. }) => println!("the arm is gone"),
                Err(error) => return Err(error),
            },
            1 => println!("log: {}", log.recv(Duration::ZERO)?.escape_ascii()),
            _ => {
                let message = inbox.recv(Duration::ZERO)?;
                println!("{:?} says: {}", message.sender_name(), message.escape_ascii());
            }
        }
    }
}
