//! Declares a parameter.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use hivesync_codec::data::{Data, Datum, Decode, Encode, FieldSpec, Plan, Value, cdr};
use hivesync_codec::param::ParamInfo;

use super::handle::{Declaration, Param};
use super::registry::lock;
use super::rules::{Declared, Validator};
use super::server::Server;
use crate::membership::Core;
use crate::name::NameKind;
use crate::{Error, Node, Result};

/// Describes a parameter. [`Node::param`](crate::Node::param) makes one.
#[must_use]
pub struct ParamBuilder<T> {
    core: Arc<Core>,
    spec: FieldSpec,
    default: T,
    /// Makes a value for the validator to be given.
    empty: fn() -> T,
    min: Option<Value>,
    max: Option<Value>,
    persists: bool,
    validator: Option<Validator>,
}

impl<T> fmt::Debug for ParamBuilder<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("ParamBuilder").field("spec", &self.spec).finish_non_exhaustive()
    }
}

impl<T: Encode + Decode + 'static> ParamBuilder<T> {
    fn new(core: &Arc<Core>, spec: FieldSpec, default: T, empty: fn() -> T) -> Self {
        let core = core.clone();
        Self { core, spec, default, empty, min: None, max: None, persists: false, validator: None }
    }

    /// The least that its number, or each number in it, may be.
    pub fn min(self, min: impl Into<Value>) -> Self {
        Self { min: Some(min.into()), ..self }
    }

    /// The most that its number, or each number in it, may be.
    pub fn max(self, max: impl Into<Value>) -> Self {
        Self { max: Some(max.into()), ..self }
    }

    /// Both limits.
    pub fn range<N: Into<Value>>(self, range: RangeInclusive<N>) -> Self {
        let (min, max) = range.into_inner();
        self.min(min).max(max)
    }

    /// The greatest length of its text or list.
    pub fn max_len(self, max_len: usize) -> Self {
        Self { spec: self.spec.with_max_len(max_len), ..self }
    }

    /// Its unit, such as `m/s`.
    pub fn unit(self, unit: &str) -> Self {
        Self { spec: self.spec.with_unit(unit), ..self }
    }

    /// What it means, for people.
    pub fn description(self, text: &str) -> Self {
        Self { spec: self.spec.with_description(text), ..self }
    }

    /// Keeps each value that is set in the node's TOML file, and starts from the one that is there.
    /// The file is in the [state directory](crate::NodeBuilder::state_directory). If its entry is wrong, the
    /// default is used, and the log and [`ParamInfo::problem`] say why.
    #[cfg(feature = "persist")]
    pub fn persist(self) -> Self {
        Self { persists: true, ..self }
    }

    /// Adds a check of each new value, after the limits. The text of its error goes to whoever tried
    /// to set the value. It runs on another thread, and must not declare or set parameters.
    pub fn validate(self, check: impl Fn(&T) -> Result<(), String> + Send + 'static) -> Self {
        let empty = self.empty;
        let validator = move |bytes: &[u8], plan: &Plan| {
            let mut value = empty();
            cdr::from_bytes(bytes, &mut value, plan).map_err(|error| error.to_string())?;
            check(&value)
        };
        Self { validator: Some(Box::new(validator)), ..self }
    }

    /// Makes the parameter known to the hive. It fails if the default breaks its own rules.
    pub fn declare(self) -> Result<Param<T>> {
        let Self { core, spec, default: mut value, min, max, persists, validator, .. } = self;
        let name = spec.name().to_owned();
        core.member.check()?;
        NameKind::Param.check(&name)?;
        spec.check()?;
        if min.iter().chain(&max).any(|limit| limit.to_f64().is_nan()) {
            return Err(Error::Misuse("a parameter's limit cannot be NaN"));
        }
        let plan = Plan::between(&name, spec.data_type(), spec.data_type())?;
        let mut default = Datum::default();
        cdr::from_bytes(&cdr::to_vec(&value, &plan)?, &mut default, &plan)?;
        let mut info = ParamInfo::new(spec, default);
        info.min = min;
        info.max = max;
        info.persists = persists;

        let server = Server::of(&core)?;
        let first =
            lock(&server.registry).declare(Declared { info, plan: plan.clone(), validator })?;
        let declaration = Declaration { name, plan, server };
        cdr::from_bytes(&first, &mut value, &declaration.plan)?;
        Ok(Param::new(declaration, value))
    }
}

impl Node {
    /// Starts to describe a [parameter](crate::params) of this node, which has the type of its default.
    pub fn param<T: Data + 'static>(&self, name: &str, default: T) -> ParamBuilder<T> {
        ParamBuilder::new(&self.core, FieldSpec::of(name, T::data_type()), default, T::empty)
    }

    /// As [`Node::param`], for a type that is known only at run time.
    pub fn dynamic_param(&self, spec: FieldSpec, default: Datum) -> ParamBuilder<Datum> {
        ParamBuilder::new(&self.core, spec, default, Datum::default)
    }
}
