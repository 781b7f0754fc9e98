//! What a parameter's value must satisfy.

use std::cmp::Ordering;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hivesync_codec::data::{Datum, Plan, Value, cdr};
use hivesync_codec::param::ParamInfo;

use crate::FormatError;
use crate::limits::MAX_PARAM_BYTES;

/// The owner's own check. It is given a value as CDR, and the plan for reading that.
pub(super) type Validator = Box<dyn Fn(&[u8], &Plan) -> Result<(), String> + Send>;

/// A value that has passed its parameter's rules.
#[derive(Debug)]
pub(super) struct Accepted {
    pub datum: Datum,
    pub cdr: Vec<u8>,
}

/// A declared parameter.
pub(super) struct Declared {
    pub info: ParamInfo,
    pub plan: Plan,
    pub validator: Option<Validator>,
}

impl fmt::Debug for Declared {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.info.fmt(out)
    }
}

/// Integers are compared exactly, since an `f64` cannot hold every 64-bit one. A limit for an `f32`
/// is rounded as its value has been, so that the limit itself is allowed.
fn compare(number: Value, limit: Value) -> Option<Ordering> {
    let limit = limit.convert(number.field_type()).unwrap_or(limit);
    match number.to_integer().zip(limit.to_integer()) {
        Some((number, limit)) => Some(number.cmp(&limit)),
        None => number.to_f64().partial_cmp(&limit.to_f64()),
    }
}

/// `given`, with the members that it lacks taken from `present`.
fn fill_in(given: Datum, present: &Datum) -> Datum {
    let (Datum::Struct(members), Datum::Struct(old)) = (&given, present) else { return given };
    let mut filled = old.clone();
    for (name, value) in members {
        match filled.iter_mut().find(|(known, _)| known == name) {
            Some((_, old)) => *old = fill_in(value.clone(), old),
            None => filled.push((name.clone(), value.clone())),
        }
    }
    Datum::Struct(filled)
}

impl Declared {
    /// The parameter's name is left out, since the refusal has it already.
    fn explain(&self, error: FormatError) -> String {
        match error {
            FormatError::BadValue { field, problem, .. } if field == self.info.name() => problem,
            other => other.to_string(),
        }
    }

    fn check_number(&self, number: Value) -> Result<(), String> {
        let is_past = |limit: &Value, side| compare(number, *limit) == Some(side);
        if number.to_f64().is_nan() {
            Err("NaN is not allowed".into())
        } else if matches!(number, Value::Bool(_)) {
            Ok(())
        } else if let Some(min) = self.info.min.filter(|min| is_past(min, Ordering::Less)) {
            Err(format!("{number} is below its minimum of {min}"))
        } else if let Some(max) = self.info.max.filter(|max| is_past(max, Ordering::Greater)) {
            Err(format!("{number} is above its maximum of {max}"))
        } else {
            Ok(())
        }
    }

    /// Converts a value to the parameter's type and checks it, or says why it is refused.
    pub fn accept(&self, given: Datum) -> Result<Accepted, String> {
        let given = fill_in(given, &self.info.value);
        let cdr = cdr::to_vec(&given, &self.plan).map_err(|error| self.explain(error))?;
        if cdr.len() > MAX_PARAM_BYTES {
            return Err(format!("it has {} bytes, past the limit of {MAX_PARAM_BYTES}", cdr.len()));
        }
        let mut datum = Datum::default();
        cdr::from_bytes(&cdr, &mut datum, &self.plan).map_err(|error| self.explain(error))?;
        let mut numbers = Vec::new();
        datum.each_scalar(&mut |number| numbers.push(number));
        numbers.into_iter().try_for_each(|number| self.check_number(number))?;
        if let Some(validator) = &self.validator {
            let outcome = catch_unwind(AssertUnwindSafe(|| validator(&cdr, &self.plan)));
            outcome.unwrap_or_else(|_| Err("its owner's check has panicked".into()))?;
        }
        Ok(Accepted { datum, cdr })
    }
}
