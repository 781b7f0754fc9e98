//! Reads each node's parameters once, however many of them are recorded.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use hivesync::params::{ParamInfo, Params};
use hivesync::{Node, Result};

#[derive(Debug)]
struct Owner {
    params: Params,
    /// The values that have not been taken yet, by their names.
    unread: HashMap<String, ParamInfo>,
}

/// The nodes whose parameters are being read.
#[derive(Debug, Default)]
pub struct ParamOwners(HashMap<String, Rc<RefCell<Owner>>>);

/// Reads one parameter.
#[derive(Debug)]
pub struct ParamReader {
    owner: Rc<RefCell<Owner>>,
    name: String,
}

impl ParamOwners {
    /// `full_name` is `NODE/NAME`.
    pub fn reader(&mut self, node: &Node, full_name: &str) -> Result<ParamReader> {
        let (owner, name) = full_name.rsplit_once('/').unwrap_or_default();
        if !self.0.contains_key(owner) {
            let opened = Owner { params: node.params(owner)?, unread: HashMap::new() };
            self.0.insert(owner.into(), Rc::new(opened.into()));
        }
        Ok(ParamReader { owner: self.0[owner].clone(), name: name.into() })
    }
}

impl ParamReader {
    pub fn try_next(&self) -> Result<Option<ParamInfo>> {
        let Owner { params, unread } = &mut *self.owner.borrow_mut();
        while let Some(param) = params.try_next()? {
            unread.insert(param.name().into(), param);
        }
        Ok(unread.remove(&self.name))
    }
}
