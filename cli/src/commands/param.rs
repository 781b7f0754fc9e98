//! `param`: lists, gets, sets and watches parameters, and moves a tuning between robots.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use clap::{Args, Subcommand};
use hivesync::Node;
use hivesync::dynamic::EntryKind;
use hivesync::limits::MAX_PARAM_FILE_BYTES;
use hivesync::params::{ParamFile, ParamInfo, Params};
use hivesync_recording::datum_text;

use crate::context::{Absent, Context, Usage, seconds};
use crate::descriptions::{PARAM_HEADINGS, param_json, param_row};
use crate::output::{self, notice, printable};
use crate::peers::{ANSWER_TIMEOUT, ask_peer, report_link_problem};

#[derive(Debug, Args)]
pub struct ParamCommand {
    #[command(subcommand)]
    action: Action,
    /// Print one JSON object for each parameter
    #[arg(long, global = true)]
    json: bool,
    /// Give up waiting for a peer or for the owner after this long [default: 10]
    #[arg(long, global = true, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// List parameters, with their values, types and limits
    List {
        /// Only this node's; PEER: for all of another hive's, and PEER:NODE for one of its nodes
        #[arg(value_name = "[PEER:]NODE")]
        node: Option<String>,
    },
    /// Print a parameter's value
    Get {
        #[arg(value_name = "[PEER:]NODE/NAME")]
        param: String,
    },
    /// Set a parameter, or several of one node as one change
    Set {
        /// Such as arm/kp 55, or rover:arm/kp 55 rover:arm/kd 4
        #[arg(
            required = true,
            value_name = "[PEER:]NODE/NAME VALUE",
            allow_negative_numbers = true
        )]
        pairs: Vec<String>,
    },
    /// Give parameters of one node their defaults, and forget their persistent values
    Reset {
        #[arg(required = true, value_name = "[PEER:]NODE/NAME")]
        params: Vec<String>,
    },
    /// Print a node's parameters, and then each one that is set
    Watch {
        #[arg(value_name = "[PEER:]NODE")]
        node: String,
    },
    /// Print a node's values as TOML
    Dump {
        #[arg(value_name = "[PEER:]NODE")]
        node: String,
    },
    /// Set a node's parameters from TOML, as one change
    Load {
        #[arg(value_name = "[PEER:]NODE")]
        node: String,
        /// What `dump` has printed; "-" for standard input
        file: PathBuf,
    },
}

fn split(param: &str) -> Result<(&str, &str)> {
    let usage = || Usage(format!("{param:?} names no node; write NODE/NAME, such as arm/kp"));
    Ok(param.rsplit_once('/').ok_or_else(usage)?)
}

/// The one node that these parameters belong to, and their names.
fn of_one_node<'a>(params: impl Iterator<Item = &'a String>) -> Result<(&'a str, Vec<&'a str>)> {
    let split = params.map(|param| split(param)).collect::<Result<Vec<_>>>()?;
    let (nodes, names): (Vec<_>, Vec<_>) = split.into_iter().unzip();
    ensure!(
        nodes.iter().all(|node| *node == nodes[0]),
        Usage("one change can set the parameters of only one node".into())
    );
    Ok((nodes[0], names))
}

fn read_file(path: &Path) -> Result<ParamFile> {
    let mut bytes = Vec::new();
    let file = File::open(if path == Path::new("-") { Path::new("/dev/stdin") } else { path })?;
    file.take(MAX_PARAM_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(ParamFile::parse(&bytes)?)
}

/// What each action needs.
struct Session<'a> {
    context: &'a Context,
    node: Node,
    json: bool,
    timeout: Duration,
}

impl Session<'_> {
    fn ask<T>(
        &self,
        owner: &str,
        ask: impl FnOnce(&mut Params) -> hivesync::Result<T>,
    ) -> Result<T> {
        let mut params = self.node.params(owner)?;
        ask_peer(self.context, owner, || ask(&mut params))
    }

    fn all_of(&self, owner: &str) -> Result<Vec<ParamInfo>> {
        let params = self.ask(owner, |params| params.list(self.timeout))?;
        ensure!(
            !params.is_empty(),
            Absent(format!(
                "{owner:?} is offline, or has no parameters that may be read; see `hivesync ls`"
            ))
        );
        Ok(params)
    }

    /// The nodes that have parameters, here or at the peer that `prefix` names.
    fn owners(&self, prefix: &str) -> Result<BTreeSet<String>> {
        let mut directory = match prefix.strip_suffix(':') {
            Some(peer) => self.node.peer_directory(peer)?,
            None => self.node.directory()?,
        };
        let entries = ask_peer(self.context, prefix, || directory.list(self.timeout))?;
        let params = entries.iter().filter(|entry| entry.kind == EntryKind::Param);
        params.map(|entry| Ok(split(&entry.name)?.0.into())).collect()
    }

    fn list(&self, given: &str) -> Result<()> {
        let mut params = Vec::new();
        if given.is_empty() || given.ends_with(':') {
            for owner in self.owners(given)? {
                let listed = self.ask(&owner, |params| params.list(self.timeout))?;
                params.extend(listed.into_iter().map(|param| (owner.clone(), param)));
            }
        } else {
            params.extend(self.all_of(given)?.into_iter().map(|param| (given.into(), param)));
        }
        let mut out = output::stdout();
        if self.json {
            params
                .iter()
                .try_for_each(|(node, it)| output::json_line(&mut out, &param_json(node, it)))?;
        } else if params.is_empty() {
            notice("no node has a parameter");
        } else {
            let rows: Vec<_> = params.iter().map(|(node, param)| param_row(node, param)).collect();
            output::columns(&mut out, PARAM_HEADINGS, &rows)?;
        }
        params.iter().for_each(|(node, param)| report_problem(node, param));
        Ok(out.flush()?)
    }

    fn get(&self, param: &str) -> Result<()> {
        let (owner, name) = split(param)?;
        let param = self.ask(owner, |params| params.get(name, self.timeout))?;
        report_problem(owner, &param);
        let mut out = output::stdout();
        match self.json {
            true => output::json_line(&mut out, &param_json(owner, &param))?,
            false => writeln!(out, "{}", printable(&param.value.to_string()))?,
        }
        Ok(out.flush()?)
    }

    fn set(&self, pairs: &[String]) -> Result<()> {
        ensure!(pairs.len().is_multiple_of(2), Usage("give a value after each parameter".into()));
        let (owner, names) = of_one_node(pairs.iter().step_by(2))?;
        let mut params = self.node.params(owner)?;
        let mut values = Vec::new();
        for (name, text) in names.into_iter().zip(pairs.iter().skip(1).step_by(2)) {
            let spec = ask_peer(self.context, owner, || params.get(name, self.timeout))?.spec;
            let value = datum_text::parse(text, spec.data_type());
            values.push((
                name,
                value.map_err(|problem| anyhow!("parameter {name:?} is {spec}, and {problem}"))?,
            ));
        }
        ask_peer(self.context, owner, || params.set_all(values, self.timeout))
    }

    fn watch(&self, owner: &str, timeout: Option<Duration>) -> Result<()> {
        let mut params = self.node.params(owner)?;
        let mut out = output::stdout();
        report_link_problem(self.context, owner);
        loop {
            let param = self.context.wait(timeout, |slice| Ok(Some(params.next(slice)?)))?;
            match self.json {
                true => output::json_line(&mut out, &param_json(owner, &param))?,
                false => {
                    writeln!(out, "{}", printable(&format!("{}={}", param.name(), param.value)))?
                }
            }
            out.flush()?;
        }
    }

    fn dump(&self, owner: &str) -> Result<()> {
        let mut file = ParamFile::default();
        self.all_of(owner)?.iter().for_each(|param| file.set(param.name(), Some(&param.value)));
        let mut out = output::stdout();
        write!(out, "{file}")?;
        Ok(out.flush()?)
    }

    fn load(&self, owner: &str, path: &Path) -> Result<()> {
        let file = read_file(path).with_context(|| format!("cannot read {path:?}"))?;
        let known = self.all_of(owner)?;
        let spec_of = |name: &str| known.iter().map(|it| &it.spec).find(|it| it.name() == name);
        let entries = file.entries(|name| spec_of(name).map(|spec| spec.data_type()));
        ensure!(!entries.is_empty(), "{path:?} has no values");
        let place = |line| format!("nothing is set, because of {path:?}, line {line}");
        let mut values = Vec::new();
        for entry in &entries {
            match &entry.value {
                Err(problem) => bail!("{}: {problem}", place(entry.line)),
                Ok(_) if spec_of(&entry.name).is_none() => {
                    bail!("{}: {owner:?} has no parameter {:?}", place(entry.line), entry.name)
                }
                Ok(value) => values.push((&entry.name, value.clone())),
            }
        }
        self.ask(owner, |params| params.set_all(values, self.timeout)).map_err(|error| {
            let Some(hivesync::Error::ParamRefused { name, .. }) = error.downcast_ref() else {
                return error;
            };
            match entries.iter().find(|entry| format!("{owner}/{}", entry.name) == **name) {
                Some(entry) => error.context(place(entry.line)),
                None => error,
            }
        })?;
        notice(format_args!("set {} parameter(s) of {owner:?}", entries.len()));
        Ok(())
    }
}

fn report_problem(node: &str, param: &ParamInfo) {
    if let Some(problem) = &param.problem {
        notice(format_args!("{node}/{} has its default, because of {problem}", param.name()));
    }
}

impl ParamCommand {
    pub fn run(self, context: &Context) -> Result<()> {
        let timeout = self.timeout.unwrap_or(ANSWER_TIMEOUT);
        let session = Session { context, node: context.join("param")?, json: self.json, timeout };
        match &self.action {
            Action::List { node } => session.list(node.as_deref().unwrap_or_default()),
            Action::Get { param } => session.get(param),
            Action::Set { pairs } => session.set(pairs),
            Action::Reset { params } => {
                let (owner, names) = of_one_node(params.iter())?;
                session.ask(owner, |params| params.reset(names, timeout))
            }
            Action::Watch { node } => session.watch(node, self.timeout),
            Action::Dump { node } => session.dump(node),
            Action::Load { node, file } => session.load(node, file),
        }
    }
}
