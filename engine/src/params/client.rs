//! Lists, gets, sets and watches the parameters of any node.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hivesync_codec::data::Datum;
use hivesync_codec::param::{ParamChange, ParamInfo, ParamMessage};
use hivesync_shm::hive::{Member, Phase, WaitQueue, WaitStrategy};

use super::registry::Refusal;
use crate::document::{DocumentName, DocumentReader};
use crate::membership::Core;
use crate::name::{NameKind, helper_name, param_server_name, split_peer};
use crate::refusal::RefusalNotice;
use crate::waiter::sealed::Sealed;
use crate::{Error, Inbox, Node, Result, SendOptions, Source};

/// How long a change that was accepted may take to show in the mirror of a peer's parameters.
const MAX_MIRROR_LAG: Duration = Duration::from_secs(5);

/// The parameters as they were last read.
#[derive(Debug)]
struct Known {
    /// The node, after its peer if it has one.
    owner: String,
    reader: DocumentReader,
    refusal: RefusalNotice,
    params: BTreeMap<String, ParamInfo>,
    /// The names of those that are new or changed, and that `next` has yet to return.
    unreported: VecDeque<String>,
    error: Option<Error>,
}

impl Known {
    fn refresh(&mut self) -> Result<()> {
        let entries = self.reader.read(&self.owner)?.unwrap_or_default().0;
        // One that a later version has declared with a type unknown here is left out.
        let parse = |bytes: &Vec<u8>| ParamInfo::parse(bytes).ok();
        let params = entries.values().filter_map(parse).map(|it| (it.name().to_owned(), it));
        let params: BTreeMap<_, _> = params.collect();
        self.unreported.retain(|name| params.contains_key(name));
        for (name, info) in &params {
            if self.params.get(name) != Some(info) && !self.unreported.contains(name) {
                self.unreported.push_back(name.clone());
            }
        }
        self.params = params;
        Ok(())
    }

    fn look(&mut self) -> bool {
        if self.refusal.take(&self.reader.control) || self.reader.has_changed() {
            self.error = self.refresh().err();
        }
        self.error.is_some() || !self.unreported.is_empty()
    }

    fn take(&mut self) -> Result<Option<ParamInfo>> {
        self.error.take().map_or(Ok(()), Err)?;
        Ok(self.unreported.pop_front().map(|name| self.params[&name].clone()))
    }

    /// Whether each of these parameters that can be read has reached `version`.
    fn shows(&mut self, changes: &[ParamChange], version: u64) -> bool {
        self.look();
        changes.iter().filter_map(|(name, _)| self.params.get(name)).all(|it| it.version >= version)
    }
}

/// The parameters of one node, here or at a peer. [`Node::params`] makes one.
///
/// Each time-out is for the link and for the owner. Reading a local node's parameters never waits.
#[derive(Debug)]
pub struct Params {
    known: Known,
    /// The node that sends the requests, so that replies stay out of the user's inbox. It joins for
    /// the first one.
    helper: Option<(Node, Inbox)>,
    last_id: u64,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
    core: Arc<Core>,
}

fn split_owner(owner: &str) -> (Option<&str>, &str) {
    split_peer(owner).map_or((None, owner), |(peer, node)| (Some(peer), node))
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl Params {
    fn open(core: &Arc<Core>, owner: &str) -> Result<Self> {
        NameKind::Node.check_anywhere(owner)?;
        let (peer, node) = split_owner(owner);
        let reader = DocumentReader::open(&core.member, &DocumentName::Params(node).at(peer))?;
        Ok(Self {
            wait_queue: reader.control.wait_queue().clone(),
            wait_strategy: core.wait_strategy.clone(),
            known: Known {
                owner: owner.into(),
                reader,
                refusal: RefusalNotice::default(),
                params: BTreeMap::new(),
                unreported: VecDeque::new(),
                error: None,
            },
            helper: None,
            last_id: 0,
            core: core.clone(),
        })
    }

    fn wait_until(&mut self, timeout: Duration, is_done: impl Fn(&mut Known) -> bool) -> bool {
        let Self { known, wait_queue, wait_strategy, .. } = self;
        let look = |_| is_done(known).then_some(());
        wait_strategy.wait_for_condition(wait_queue.signal(), timeout, look).is_some()
    }

    fn settle(&mut self, timeout: Duration) -> Result<()> {
        let is_local = split_peer(&self.known.owner).is_none();
        if !self.wait_until(timeout, |known| is_local || known.reader.is_settled()) {
            return Err(Error::TimedOut);
        }
        self.known.refresh()
    }

    fn not_found(&self, name: &str) -> Error {
        Error::NotFound { what: "parameter", name: format!("{}/{name}", self.known.owner).into() }
    }

    /// Every parameter that may be read, by name. There are none while the node is offline.
    pub fn list(&mut self, timeout: Duration) -> Result<Vec<ParamInfo>> {
        self.settle(timeout)?;
        Ok(self.known.params.values().cloned().collect())
    }

    /// One parameter, with its value.
    pub fn get(&mut self, name: &str, timeout: Duration) -> Result<ParamInfo> {
        self.settle(timeout)?;
        self.known.params.get(name).cloned().ok_or_else(|| self.not_found(name))
    }

    /// Waits for a parameter that is new or has been set. The first calls give those that exist.
    /// If one is set several times between two calls, only its last value is given.
    pub fn next(&mut self, timeout: Duration) -> Result<ParamInfo> {
        let Self { known, wait_queue, wait_strategy, .. } = self;
        wait_strategy.wait(wait_queue.signal(), timeout, |_| known.look().then_some(()));
        self.known.take()?.ok_or(Error::TimedOut)
    }

    /// As [`Params::next`], without waiting.
    pub fn try_next(&mut self) -> Result<Option<ParamInfo>> {
        self.known.look();
        self.known.take()
    }

    /// Asks the owner to set a parameter. The value is converted as [`Datum`] describes, and a struct
    /// keeps the members that it does not give. A refusal is an [`Error::ParamRefused`].
    ///
    /// After [`Error::TimedOut`] the value may have been set, but a request that is still on its way
    /// is dropped.
    pub fn set(&mut self, name: &str, value: impl Into<Datum>, timeout: Duration) -> Result<()> {
        self.set_all([(name, value)], timeout)
    }

    /// As [`Params::set`], for several parameters as one change: either all are set, or none.
    pub fn set_all(
        &mut self,
        values: impl IntoIterator<Item = (impl Into<String>, impl Into<Datum>)>,
        timeout: Duration,
    ) -> Result<()> {
        let changes = values.into_iter().map(|(name, value)| (name.into(), Some(value.into())));
        self.change(changes.collect(), timeout)
    }

    /// Gives parameters their defaults, as one change, and removes them from the owner's file.
    pub fn reset(
        &mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
        timeout: Duration,
    ) -> Result<()> {
        self.change(names.into_iter().map(|name| (name.into(), None)).collect(), timeout)
    }

    fn change(&mut self, changes: Vec<ParamChange>, timeout: Duration) -> Result<()> {
        let start = Instant::now();
        let left = || timeout.saturating_sub(start.elapsed());
        changes.iter().try_for_each(|(name, _)| NameKind::Param.check(name))?;
        let Some((first, _)) = changes.first() else { return Ok(()) };
        // This waits for the link. Whether the parameters may be read does not matter here.
        if let Err(error @ (Error::TimedOut | Error::NotMirrored { .. })) = self.settle(timeout) {
            return Err(error);
        }
        let version = match self.request(changes.clone(), left) {
            Err(Error::Offline { .. }) => return Err(self.not_found(first)),
            outcome => outcome?,
        };
        // So that a read which follows finds the new values.
        self.wait_until(left().min(MAX_MIRROR_LAG), |known| known.shows(&changes, version));
        Ok(())
    }

    fn request(&mut self, changes: Vec<ParamChange>, left: impl Fn() -> Duration) -> Result<u64> {
        let (helper, inbox) = match &mut self.helper {
            Some(helper) => helper,
            unjoined => {
                let name = helper_name(u32::from_be_bytes(crate::key::random()?));
                let helper = Node::builder(&name).hive(&self.core.helpers.0).join()?;
                let inbox = helper.inbox()?;
                unjoined.insert((helper, inbox))
            }
        };
        let owner = &self.known.owner;
        let (peer, node) = split_owner(owner);
        let server = param_server_name(node);
        let server = peer.map_or_else(|| server.clone(), |peer| format!("{peer}:{server}"));
        self.last_id += 1;
        let request = ParamMessage::Set { id: self.last_id, node: node.into(), changes };
        let options = SendOptions::default().time_to_live(left()).timeout(left());
        helper.send_with(&server, &request.to_bytes(), options)?;
        loop {
            let reply = inbox.recv(left())?;
            match ParamMessage::parse(&reply) {
                _ if reply.sender_name() != server => {}
                Ok(ParamMessage::Accepted { id, version }) if id == self.last_id => {
                    return Ok(version);
                }
                Ok(ParamMessage::Refused { id, name, reason }) if id == self.last_id => {
                    return Err(Refusal::new(&name, printable(&reason)).into_error(owner));
                }
                _ => {}
            }
        }
    }
}

impl Node {
    /// Opens the [parameters](crate::params) of a node, such as `arm` or `rover:arm`. It need not be
    /// online yet.
    pub fn params(&self, node: &str) -> Result<Params> {
        Params::open(&self.core, node)
    }
}

impl Source for Params {}

impl Sealed for Params {
    fn member(&self) -> &Member {
        &self.core.member
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, _: Phase) -> bool {
        self.known.look()
    }
}
