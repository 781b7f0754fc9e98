//! The owner's handle to a parameter.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use hivesync_codec::data::{Datum, Decode, Encode, Plan, cdr};

use super::registry::{Current, lock};
use super::server::Server;
use crate::Result;

/// Keeps a parameter declared until its last handle is dropped.
#[derive(Debug)]
pub(super) struct Declaration {
    pub name: String,
    pub plan: Plan,
    pub server: Arc<Server>,
}

impl Drop for Declaration {
    fn drop(&mut self) {
        if self.server.is_ours() {
            // In two steps, since the validator may own handles, whose drop takes the lock again.
            let removed = lock(&self.server.registry).remove(&self.name);
            drop(removed);
        }
    }
}

/// A parameter that this node has [declared](crate::Node::param). It exists until this and its clones
/// are dropped. Give each thread a clone.
#[derive(Debug, Clone)]
pub struct Param<T> {
    current: Arc<Current>,
    /// The version at which `value` was read.
    version: Cell<u64>,
    value: RefCell<T>,
    declaration: Arc<Declaration>,
}

impl<T> Param<T> {
    pub(super) fn new(declaration: Declaration, value: T) -> Self {
        let current = declaration.server.current.clone();
        // No version is this, so the first read finds any change since the declaration.
        let version = Cell::new(u64::MAX);
        Self { current, version, value: value.into(), declaration: declaration.into() }
    }

    /// Its name within its node.
    pub fn name(&self) -> &str {
        &self.declaration.name
    }

    /// A number that rises whenever any parameter of this node is set.
    #[inline]
    pub fn version(&self) -> u64 {
        self.current.version.load(Relaxed)
    }

    /// Runs `read` until none of this node's parameters changes meanwhile. So gains that are set as
    /// one change are also used as one: `let (p, d) = kp.together(|| (kp.get(), kd.get()));`
    pub fn together<R>(&self, mut read: impl FnMut() -> R) -> R {
        loop {
            let version = self.version();
            let values = read();
            if self.version() == version {
                return values;
            }
        }
    }

    /// For language bindings: reads the present value into any value that follows the parameter's
    /// type, and returns its [version](Param::version).
    pub fn read_any(&self, value: &mut impl Decode) -> Result<u64> {
        let Declaration { name, plan, server } = &*self.declaration;
        if !server.is_ours() {
            server.check()?;
        }
        let values = lock(&self.current.values);
        cdr::from_bytes(&values[name], value, plan)?;
        Ok(self.version())
    }

    /// For language bindings: as [`Param::set`], with any value that follows the parameter's type.
    pub fn set_any(&self, value: &impl Encode) -> Result<()> {
        let Declaration { name, plan, server } = &*self.declaration;
        server.check()?;
        let mut datum = Datum::default();
        cdr::from_bytes(&cdr::to_vec(value, plan)?, &mut datum, plan)?;
        let mut registry = lock(&server.registry);
        let outcome = registry.set(&[(name.clone(), Some(datum))]);
        outcome.map(drop).map_err(|refusal| refusal.into_error(&registry.node))
    }
}

impl<T: Encode> Param<T> {
    /// Sets it as another node would, with the same checks.
    pub fn set(&self, value: T) -> Result<()> {
        self.set_any(&value)
    }
}

impl<T: Decode> Param<T> {
    #[inline]
    fn refresh(&self) {
        if self.version.get() != self.version() {
            self.read_anew();
        }
    }

    #[cold]
    fn read_anew(&self) {
        // It fails only in a forked child, which keeps the value that it has.
        if let Ok(version) = self.read_any(&mut *self.value.borrow_mut()) {
            self.version.set(version);
        }
    }

    /// Its value. Unless that has just changed, this costs one load from memory and a clone.
    #[inline]
    pub fn get(&self) -> T
    where
        T: Clone,
    {
        self.refresh();
        self.value.borrow().clone()
    }

    /// As [`Param::get`], without the clone.
    #[inline]
    pub fn value(&mut self) -> &T {
        self.refresh();
        self.value.get_mut()
    }
}
