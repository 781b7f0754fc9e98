//! The radio of `benches/ros2`: `path-emulator BASE_PROCESS SEED`.
//!
//! Start it in the robot's network namespace. [`join_namespaces`] lists the commands that it takes.

use std::process::ExitCode;

use hivesync_perf::radio::join_namespaces;

fn main() -> ExitCode {
    let argument = |index| std::env::args().nth(index).and_then(|text| text.parse::<u32>().ok());
    let Some((base_process, seed)) = argument(1).zip(argument(2)) else {
        eprintln!("usage: path-emulator BASE_PROCESS SEED");
        return ExitCode::FAILURE;
    };
    if let Err(error) = join_namespaces(base_process, seed.into()) {
        eprintln!("path-emulator: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
