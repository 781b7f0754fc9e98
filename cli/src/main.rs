//! The `hivesync` command.

#![forbid(unsafe_code)]

mod commands;
mod context;
mod control;
mod descriptions;
mod live;
mod log;
mod metrics;
mod outbox_status;
mod output;
mod overview;
mod payloads;
mod peer_clock;
mod peers;
mod progress;
mod ros2_routes;
mod source_time;
mod text_file;
mod text_hints;
mod ticks;
mod toml_values;
mod units;

use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::commands::{
    agent, bench, clean, codebook, completions, demo, describe, doctor, event, get, hello, info,
    keys, ls, man, mcp, messages, param, play, publish, record, requests, ros2, scout, serve, set,
    subscribe, token, top, ui, watch,
};
use crate::context::{Absent, Context, Interrupted, Usage};

/// Keeps a robot's processes looking at the same state, through shared memory.
#[derive(Debug, Parser)]
#[command(name = "hivesync", version, after_help = EXIT_CODES)]
struct Arguments {
    /// The hive: a name, or a directory if it has a "/" [default: default]
    #[arg(
        long,
        global = true,
        env = "HIVESYNC_HIVE",
        value_name = "NAME|DIR",
        display_order = 100
    )]
    hive: Option<String>,
    #[command(subcommand)]
    command: Command,
}

const EXIT_CODES: &str = "Exit codes: 0 done, 1 failed, 2 wrong usage or settings, 3 absent, offline or full, or timed out.";

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a simulated 1 kHz arm and a reader as two processes, or with --ui, a robot in the dashboard
    Demo(demo::Demo),
    /// Replay a recording, a ROS 2 bag, a PX4 flight log or a text file
    Play(Box<play::Play>),
    /// Record tables, topics, frames, parameters and events as MCAP, a ROS 2 bag or CSV
    Record(record::Record),
    /// Summarise what `play` would replay
    Info(info::Info),
    /// Commit one tick, creating the table and fields as needed
    Set(set::Set),
    /// Print a table's newest values, or those of an earlier time
    Get(get::Get),
    /// Print a table's current tick, and then every tick
    Watch(watch::Watch),
    /// Print the fields, types, units and descriptions of a table, a topic or a parameter
    Describe(describe::Describe),
    /// List, get, set and watch the parameters of nodes
    Param(param::ParamCommand),
    /// Send a message to a node
    Send(messages::Send),
    /// Print the messages that a node receives
    Recv(messages::Recv),
    /// Publish on a topic
    Pub(publish::Pub),
    /// Print what is published on a topic
    Sub(subscribe::Sub),
    /// Call one of a node's methods, and print the reply
    Call(requests::CallCommand),
    /// Be a node that answers a method
    Answer(requests::Answer),
    /// Keep copies of a large table that rarely changes, such as a map, on several hosts
    Hello(hello::Hello),
    /// Publish, query and subscribe to signed events
    #[command(subcommand)]
    Event(event::EventCommand),
    /// Learn patterns of text, agree on them with other hives, and shorten text with them
    #[command(subcommand)]
    Codebook(codebook::CodebookCommand),
    /// Be an ARP client with a local JSON API
    Agent(agent::AgentCommand),
    /// Link this hive to other hosts. It can also serve browsers and Foxglove, store events and relay messages
    Serve(Box<serve::Serve>),
    /// Carry topics, services and simulated time between this hive and ROS 2
    Ros2(Box<ros2::Ros2>),
    /// Offer the hive to a language-model agent, as tools of the Model Context Protocol
    Mcp(mcp::Mcp),
    /// List the names and keys of the hives on the local network, or on a Zenoh network
    Scout(scout::Scout),
    /// List nodes, tables, topics, parameters and links, or what a peer exports
    Ls(ls::Ls),
    /// Show nodes, tables, topics and links, live
    Top(top::Top),
    /// Show the hive in a browser: its health, plots, cameras, logs and parameters
    Ui(Box<ui::Ui>),
    /// Write a new key file and print its public half
    Keygen(keys::Keygen),
    /// Print a key as base58, hex or bech32
    Key(keys::KeyCommand),
    /// Make capability tokens, look into them, and revoke them
    #[command(subcommand)]
    Token(token::TokenCommand),
    /// Measure this machine
    Bench(bench::Bench),
    /// Check this machine for settings that harm hivesync, and say how to fix them
    Doctor(doctor::Doctor),
    /// Remove the tables, topics and hive that no live process uses
    Clean(clean::Clean),
    /// Print a script with which a shell completes commands and flags
    Completions(completions::Completions),
    /// Write the manual pages
    #[command(hide = true)]
    Man(man::Man),
}

fn run(command: Command, context: &Context) -> anyhow::Result<()> {
    match command {
        Command::Demo(command) => command.run(context),
        Command::Play(command) => command.run(context),
        Command::Record(command) => command.run(context),
        Command::Info(command) => command.run(),
        Command::Set(command) => command.run(context),
        Command::Get(command) => command.run(context),
        Command::Watch(command) => command.run(context),
        Command::Describe(command) => command.run(context),
        Command::Param(command) => command.run(context),
        Command::Send(command) => command.run(context),
        Command::Recv(command) => command.run(context),
        Command::Pub(command) => command.run(context),
        Command::Sub(command) => command.run(context),
        Command::Call(command) => command.run(context),
        Command::Answer(command) => command.run(context),
        Command::Hello(command) => command.run(context),
        Command::Agent(command) => command.run(context),
        Command::Serve(command) => command.run(context),
        Command::Ros2(command) => command.run(context),
        Command::Mcp(command) => command.run(context),
        Command::Scout(command) => command.run(),
        Command::Ls(command) => command.run(context),
        Command::Top(command) => command.run(context),
        Command::Ui(command) => command.run(context),
        Command::Keygen(command) => command.run(),
        Command::Key(command) => command.run(),
        Command::Token(command) => command.run(context),
        Command::Event(command) => command.run(context),
        Command::Codebook(command) => command.run(context),
        Command::Bench(command) => command.run(context),
        Command::Doctor(command) => command.run(context),
        Command::Clean(command) => command.run(context),
        Command::Completions(command) => command.run(Arguments::command()),
        Command::Man(command) => command.run(Arguments::command()),
    }
}

/// 0 for the endings that are no failure.
fn exit_code(error: &anyhow::Error) -> u8 {
    use hivesync::Error::{BadName, Full, NobodyCan, NotFound, Offline, TimedOut};
    let closed_pipe = error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
    match error.downcast_ref() {
        Some(TimedOut | NobodyCan { .. } | NotFound { .. } | Offline { .. } | Full { .. }) => 3,
        Some(BadName { .. }) => 2,
        _ if error.is::<Usage>() => 2,
        _ if error.is::<Absent>() => 3,
        _ => u8::from(!(closed_pipe || error.is::<Interrupted>())),
    }
}

/// Whether being in the wrong hive could explain the error, which does not name the hive itself.
fn may_be_wrong_hive(error: &anyhow::Error) -> bool {
    error.is::<Absent>() || matches!(error.downcast_ref(), Some(hivesync::Error::TimedOut))
}

fn fail(error: &anyhow::Error, context: Option<&Context>) -> ExitCode {
    let code = exit_code(error);
    match context.filter(|_| may_be_wrong_hive(error)) {
        _ if code == 0 => {}
        Some(context) => {
            output::notice(format_args!("{error:#}; the hive is {}", context.hive_label()))
        }
        None => output::notice(format_args!("{error:#}")),
    }
    code.into()
}

fn main() -> ExitCode {
    let Arguments { hive, command } = Arguments::parse();
    match command {
        Command::Serve(_) | Command::Ros2(_) | Command::Mcp(_) => log::start_for_service(),
        _ => log::start_for_command(),
    }
    let context = match Context::new(hive.as_deref()) {
        Ok(context) => context,
        Err(error) => return fail(&error, None),
    };
    match run(command, &context) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => fail(&error, Some(&context)),
    }
}
