//! A hive on each side, linked by `serve`.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Result, bail};
use hivesync::{Error, Hive, Node, WaitMode};

use super::load::{Load, Stream, sequence_of};
use super::namespaces::this_program;
use super::run::{Case, Run, Side};
use crate::child::Child;
use crate::hosts::Host;
use crate::replay::Replay;

const PORT: u16 = 7420;
/// The run's /dev/shm is its own.
const DIRECTORY: &str = "/dev/shm/radio";

fn host(side: Side) -> Result<Host> {
    Host::new(&Hive::at(DIRECTORY), ["robot", "base"][side as usize])
}

/// Two peers with one TCP connection.
fn zenoh_config(side: Side) -> String {
    let endpoint = format!("'tcp/{}:{PORT}'", Side::Robot.address());
    let (listen, connect) = if side == Side::Robot { (&*endpoint, "") } else { ("", &*endpoint) };
    format!(
        "{{ mode: 'peer', listen: {{ endpoints: [{listen}] }}, connect: {{ endpoints: [{connect}] }}, \
         scouting: {{ multicast: {{ enabled: false }} }} }}"
    )
}

/// Starts a side's bridge. The robot's must be the first, since that call makes both keys.
pub(super) fn serve(run: &Run, side: Side) -> Result<(Child, Hive)> {
    let robot = host(Side::Robot)?.key.public();
    let base = host(Side::Base)?.key.public();
    let hive = host(side)?.hive;
    let mut command = Command::new(this_program());
    command.arg0("hivesync").args(["serve", "--with-parent", "--hive"]).arg(hive.path());
    command.arg("--key").arg(hive.path().join("key"));
    let scheme = &run.carrier;
    let url = if scheme == "zenoh" {
        let config = hive.path().join("zenoh.json5");
        fs::write(&config, zenoh_config(side))?;
        command.arg("--zenoh").arg(config);
        scheme.clone()
    } else {
        if side == Side::Robot {
            command.arg(format!("--listen={scheme}://0.0.0.0:{PORT}"));
        }
        format!("{scheme}://{}:{PORT}", Side::Robot.address())
    };
    command.arg(match side {
        Side::Robot => format!("--allow=base={base}"),
        Side::Base => format!("--connect=robot={robot}@{url}"),
    });
    if run.case == Case::Bytes {
        command.arg("--latency-budget=0.02");
    }
    if env::var_os("RUST_LOG").is_none() {
        command.env("RUST_LOG", "error");
    }
    Ok((Child(command.stdin(Stdio::null()).stdout(Stdio::null()).spawn()?), hive))
}

fn join(hive: &Hive, stream: Stream) -> Result<Node> {
    Ok(Node::builder(stream.name()).hive(hive).wait_mode(WaitMode::Sleep).join()?)
}

pub(super) fn send(hive: &Hive, load: &Load) -> Result<()> {
    let node = join(hive, load.stream)?;
    match load.stream {
        Stream::Camera => {
            let mut camera = node.bulk("camera").publisher(load.bytes)?;
            load.play(|_, frame| Ok(camera.publish(frame)?))
        }
        Stream::Table => {
            // It commits the first tick itself, and a tick's number is then its sample's.
            let mut replay = Replay::new(hive, &load.trace, 0)?;
            load.play(|sequence, _| if sequence > 1 { replay.commit() } else { Ok(()) })
        }
        Stream::Topic => {
            let mut publisher = node.publisher("topic")?;
            load.play(|_, payload| Ok(publisher.publish(payload)?))
        }
        Stream::Urgent => {
            let mut sender = node.sender("base:urgent")?.urgent();
            load.play(|_, payload| match sender.send(payload) {
                // It counts as a message that did not arrive.
                Ok(_) | Err(Error::Offline { .. } | Error::Full { .. }) => Ok(()),
                Err(error) => Err(error.into()),
            })
        }
        Stream::Flow => bail!("hives do not carry the competing flow"),
    }
}

pub(super) fn receive(hive: &Hive, stream: Stream, arrived: impl Fn(u64)) -> Result<()> {
    let node = join(hive, stream)?;
    let follow = |next: &mut dyn FnMut(Duration) -> hivesync::Result<u64>| loop {
        match next(Duration::MAX) {
            Ok(sequence) => arrived(sequence),
            Err(Error::WriterGone { .. }) => {}
            Err(error) => return Err(error.into()),
        }
    };
    match stream {
        Stream::Camera => {
            let mut frames = node.bulk("robot:camera").subscribe()?;
            follow(&mut |timeout| Ok(sequence_of(&frames.recv(timeout)?)))
        }
        Stream::Table => {
            let mut reader = node.watch("robot:t")?;
            follow(&mut |timeout| Ok(reader.next(timeout)?.tick()))
        }
        Stream::Topic => {
            let mut subscriber = node.subscribe("robot:topic")?;
            follow(&mut |timeout| Ok(sequence_of(subscriber.recv(timeout)?.payload())))
        }
        Stream::Urgent => {
            let mut inbox = node.inbox()?;
            follow(&mut |timeout| Ok(sequence_of(inbox.recv(timeout)?.payload())))
        }
        Stream::Flow => bail!("hives do not carry the competing flow"),
    }
}
