//! Lets a viewer read and set parameters, each under the name `NODE/NAME`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Context, Result};
use foxglove::WebSocketServerHandle;
use foxglove::websocket::{
    AnyClient, GetParametersResponder, Parameter, ParameterHandler, ParameterType, ParameterValue,
    SetParametersResponder, Status,
};
use hivesync::data::Datum;
use hivesync::dynamic::EntryKind;
use hivesync::params::{ParamInfo, Params};
use hivesync::{Hive, Node, Value};

use crate::listing::Listing;

const TIMEOUT: Duration = Duration::from_secs(3);
const POLL_PERIOD: Duration = Duration::from_millis(200);
const MAX_WAITING_REQUESTS: usize = 64;

pub enum ParamRequest {
    /// No names stand for all.
    Get(Vec<String>, GetParametersResponder),
    Set(Vec<Parameter>, SetParametersResponder),
}

/// A request that finds no room is dropped, and the SDK then tells the viewer that it has failed.
struct Handler(mpsc::SyncSender<ParamRequest>);

impl ParameterHandler for Handler {
    fn get(&self, _: AnyClient, names: Vec<String>, _: Option<String>, to: GetParametersResponder) {
        let _ = self.0.try_send(ParamRequest::Get(names, to));
    }

    fn set(
        &self,
        _: AnyClient,
        new: Vec<Parameter>,
        _: Option<String>,
        to: SetParametersResponder,
    ) {
        let _ = self.0.try_send(ParamRequest::Set(new, to));
    }
}

pub fn channel() -> (Arc<dyn ParameterHandler>, mpsc::Receiver<ParamRequest>) {
    let (sender, receiver) = mpsc::sync_channel(MAX_WAITING_REQUESTS);
    (Arc::new(Handler(sender)), receiver)
}

fn to_value(datum: &Datum) -> ParameterValue {
    match datum {
        Datum::Scalar(Value::Bool(flag)) => ParameterValue::Bool(*flag),
        Datum::Scalar(number) if number.field_type().is_float() => {
            // Through its shortest text, so that an `f32` of 0.1 shows as 0.1.
            ParameterValue::Float64(number.to_string().parse().unwrap_or(number.to_f64()))
        }
        Datum::Scalar(number) => match number.to_integer().map(i64::try_from) {
            Some(Ok(integer)) => ParameterValue::Integer(integer),
            _ => ParameterValue::Float64(number.to_f64()),
        },
        Datum::Bytes(bytes) => ParameterValue::Array(
            bytes.iter().map(|&it| ParameterValue::Integer(it.into())).collect(),
        ),
        Datum::List(items) => ParameterValue::Array(items.iter().map(to_value).collect()),
        Datum::Struct(members) => ParameterValue::Dict(
            members.iter().map(|it| (it.0.to_string(), to_value(&it.1))).collect(),
        ),
        text => ParameterValue::String(text.as_str().unwrap_or_default().into()),
    }
}

fn to_datum(value: ParameterValue) -> Datum {
    match value {
        ParameterValue::Integer(number) => number.into(),
        ParameterValue::Float64(number) => number.into(),
        ParameterValue::Bool(flag) => flag.into(),
        ParameterValue::String(text) => text.into(),
        ParameterValue::Array(items) => Datum::List(items.into_iter().map(to_datum).collect()),
        ParameterValue::Dict(members) => {
            Datum::Struct(members.into_iter().map(|it| (it.0.into(), to_datum(it.1))).collect())
        }
    }
}

fn to_parameter(owner: &str, param: &ParamInfo) -> Parameter {
    let value = to_value(&param.value);
    // Without its type, a viewer takes a float that happens to be whole for an integer.
    let r#type = matches!(value, ParameterValue::Float64(_)).then_some(ParameterType::Float64);
    Parameter { name: format!("{owner}/{}", param.name()), r#type, value: Some(value) }
}

pub struct ParamServer {
    node: Node,
    listing: Listing,
    owners: BTreeMap<String, Params>,
}

impl ParamServer {
    pub fn new(node: &Node, hive: &Hive) -> hivesync::Result<Self> {
        Ok(Self { node: node.clone(), listing: Listing::new(node, hive)?, owners: BTreeMap::new() })
    }

    fn find_owners(&mut self) -> hivesync::Result<()> {
        let entries = self.listing.entries()?;
        let params = entries.iter().filter(|entry| entry.kind == EntryKind::Param);
        let owners: BTreeSet<_> =
            params.filter_map(|it| Some(it.name.rsplit_once('/')?.0)).collect();
        self.owners.retain(|owner, _| owners.contains(owner.as_str()));
        for owner in owners {
            if !self.owners.contains_key(owner) {
                self.owners.insert(owner.into(), self.node.params(owner)?);
            }
        }
        Ok(())
    }

    fn get(&mut self, names: &[String]) -> Vec<Parameter> {
        let mut found = Vec::new();
        for (owner, params) in &mut self.owners {
            if names.is_empty() || names.iter().any(|name| name.starts_with(owner.as_str())) {
                let listed = params.list(TIMEOUT).unwrap_or_default();
                found.extend(listed.iter().map(|param| to_parameter(owner, param)));
            }
        }
        found.retain(|parameter| names.is_empty() || names.contains(&parameter.name));
        found
    }

    /// A parameter with no value goes back to its default.
    fn set(&mut self, parameter: Parameter) -> Result<()> {
        let path = parameter.name.rsplit_once('/');
        let known = path.and_then(|(owner, name)| Some((self.owners.get_mut(owner)?, name)));
        let (params, name) = known.context("there is no such parameter")?;
        match parameter.value {
            Some(value) => params.set(name, to_datum(value), TIMEOUT)?,
            None => params.reset([name], TIMEOUT)?,
        }
        Ok(())
    }

    fn answer(&mut self, request: ParamRequest, server: &WebSocketServerHandle) {
        match request {
            ParamRequest::Get(names, responder) => responder.respond(self.get(&names)),
            ParamRequest::Set(parameters, responder) => {
                let names: Vec<_> = parameters.iter().map(|it| it.name.clone()).collect();
                for (name, parameter) in names.iter().zip(parameters) {
                    if let Err(error) = self.set(parameter) {
                        server.publish_status(Status::error(format!("{name}: {error:#}")));
                    }
                }
                // With the values that they really have, so that a refused one springs back.
                responder.respond(if names.is_empty() { Vec::new() } else { self.get(&names) });
            }
        }
    }

    pub fn run(
        mut self,
        server: &WebSocketServerHandle,
        requests: &mpsc::Receiver<ParamRequest>,
        has_left: &AtomicBool,
    ) {
        while !has_left.load(Relaxed) {
            let request = requests.recv_timeout(POLL_PERIOD);
            if let Err(error) = self.find_owners() {
                tracing::debug!("cannot list the parameters for a viewer: {error}");
            }
            if let Ok(request) = request
                && !has_left.load(Relaxed)
            {
                self.answer(request, server);
            }
            let mut changed = Vec::new();
            for (owner, params) in &mut self.owners {
                while let Ok(Some(param)) = params.try_next() {
                    changed.push(to_parameter(owner, &param));
                }
            }
            if !changed.is_empty() {
                server.publish_parameter_values(changed);
            }
        }
    }
}
