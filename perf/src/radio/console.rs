//! The emulated radio on its own, for benchmarks that are not written in Rust.

use std::io::{self, Write};
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::emulator::Emulator;
use super::namespaces::Networks;
use super::path::Profile;
use super::run::Side;

/// Joins this process's network namespace, which is the robot's, to that of `base_process`, until
/// standard input ends. It changes the default route of both, so both must be made for the purpose.
///
/// It first prints the two addresses. It then answers each of these lines with a line of JSON:
///
/// | Line | Effect |
/// |---|---|
/// | `path BITS_PER_SECOND ROUND_TRIP_MS QUEUE_MS LOSS` | Sets the path. Until then it is [`Profile::WIFI`]. |
/// | `outage on`, `outage off` | During an outage every packet is lost. |
/// | `counts` | Gives the bytes that each side has sent since the last `counts`, lost or not. |
pub fn join_namespaces(base_process: u32, seed: u64) -> Result<()> {
    let networks = Networks { base_process };
    let devices = [networks.plug_in(Side::Robot)?, networks.plug_in(Side::Base)?];
    let mut profile = Profile::WIFI;
    let mut is_out = false;
    let emulator = Arc::new(Emulator::new(devices, profile, seed));
    let running = emulator.clone();
    let passing = thread::spawn(move || running.run());
    answer(&json!({ "robot": Side::Robot.address(), "base": Side::Base.address() }))?;

    for line in io::stdin().lines() {
        let line = line?;
        if passing.is_finished() {
            return passing.join().expect("the emulator has panicked");
        }
        let mut reply = json!({});
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["path", rate, round_trip, queue, loss] => {
                let parsed = parse_profile(rate, round_trip, queue, loss);
                profile = parsed.with_context(|| format!("`{line}` is not a path"))?;
            }
            ["outage", "on"] => is_out = true,
            ["outage", "off"] => is_out = false,
            ["counts"] => {
                let counts = emulator.take_counts();
                reply = json!({
                    "from_robot": counts.from_robot,
                    "from_base": counts.from_base,
                    "stall_ns": counts.stall_ns,
                });
            }
            _ => bail!("`{line}` is not a command"),
        }
        emulator.set_profile(if is_out { profile.lose(1.0) } else { profile });
        answer(&reply)?;
    }
    Ok(())
}

fn parse_profile(rate: &str, round_trip_ms: &str, queue_ms: &str, loss: &str) -> Result<Profile> {
    let profile = Profile::clean("given", rate.parse()?, round_trip_ms.parse()?);
    let profile = profile.queue_ms(queue_ms.parse()?).lose(loss.parse()?);
    ensure!(profile.bits_per_second > 0, "the rate must be above 0");
    ensure!((0.0..=1.0).contains(&profile.loss), "the loss must be from 0 to 1");
    Ok(profile)
}

fn answer(reply: &Value) -> Result<()> {
    Ok(writeln!(io::stdout(), "{reply}")?)
}
