//! Parameters: a node's own, and those of others.

use std::ffi::{CStr, CString, c_char, c_void};
use std::mem::MaybeUninit;

use hivesync::Value;
use hivesync::data::{Datum, Decode, FieldSpec, Plan, cdr};
use hivesync::params::{Param, ParamInfo, Params};

use crate::layout::{Layout, Place};
use crate::node::hivesync_node;
use crate::pointers::{
    c_text, close, fill, given, has_flag, open, optional_text, required, sized_items,
};
use crate::pointers::{text, texts, timeout};
use crate::status::{Result, guard, hivesync_status};
use crate::types::{Described, hivesync_type};

/// A flag: the parameter's value is kept in its node's TOML file.
pub const HIVESYNC_PERSIST: u64 = 128;

/// A parameter to declare. It needs a name, a type and a default; all else may be zeros and nulls.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_param_spec {
    /// sizeof(hivesync_param_spec).
    pub size: usize,
    pub name: *const c_char,
    pub of: *const hivesync_type,
    pub default_value: *const c_void,
    /// The limits of its number, or of each number in it.
    pub min: *const f64,
    pub max: *const f64,
    pub unit: *const c_char,
    pub description: *const c_char,
    /// HIVESYNC_PERSIST, or 0.
    pub flags: u64,
    /// Checks each new value, which has been put into `candidate`. It returns null to accept the value,
    /// and else the reason. It runs on any thread, and must not declare or set parameters.
    pub validate: Option<
        unsafe extern "C" fn(candidate: *const c_void, context: *mut c_void) -> *const c_char,
    >,
    /// A value of the type, for the library's own use. Like `context`, it must outlive the parameter.
    pub candidate: *mut c_void,
    pub context: *mut c_void,
}

/// # Safety
/// `value` is null, or a value of the type `of`.
unsafe fn to_datum(name: &str, of: &Described, value: *const c_void) -> Result<Datum> {
    let plan = Plan::between(name, &of.data_type, &of.data_type)?;
    // SAFETY: the caller's promise.
    let bytes = cdr::to_vec(&unsafe { Place::of(&of.layout, value) }?, &plan)?;
    let mut datum = Datum::default();
    cdr::from_bytes(&bytes, &mut datum, &plan)?;
    Ok(datum)
}

/// Converts a value to the program's type, where that loses nothing.
fn from_datum(name: &str, datum: &Datum, of: &Described, value: &mut impl Decode) -> Result {
    let plan = Plan::between(name, &of.data_type, &of.data_type)?;
    Ok(cdr::from_bytes(&cdr::to_vec(datum, &plan)?, value, &plan)?)
}

struct Validator {
    name: String,
    of: Described,
    spec: hivesync_param_spec,
}

// SAFETY: the header says that `validate` runs on any thread. The engine runs one check at a time.
unsafe impl Send for Validator {}

impl Validator {
    fn check(&self, datum: &Datum) -> std::result::Result<(), String> {
        let hivesync_param_spec { validate: Some(validate), candidate, context, .. } = self.spec
        else {
            return Ok(());
        };
        // SAFETY: the header's terms: `candidate` is ours, and a reason is text.
        unsafe {
            let place = Place::of_mut(&self.of.layout, candidate);
            let filled = place.and_then(|mut it| from_datum(&self.name, datum, &self.of, &mut it));
            filled.map_err(|error| error.to_string())?;
            let reason = validate(candidate, context);
            if reason.is_null() {
                Ok(())
            } else {
                Err(CStr::from_ptr(reason).to_string_lossy().into())
            }
        }
    }
}

/// A parameter of this node. It exists until it is closed.
#[derive(Debug)]
pub struct hivesync_param {
    param: Param<Datum>,
    layout: Layout,
}

/// Declares a parameter, which any node may then list, get, set and watch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_param_declare(
    node: Option<&hivesync_node>,
    spec: *const hivesync_param_spec,
    param: Option<&mut MaybeUninit<*mut hivesync_param>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let spec = unsafe { required(spec) }?;
        // SAFETY: the header's terms.
        let (name, of, unit, description, min, max) = unsafe {
            let [unit, description] = [optional_text(spec.unit)?, optional_text(spec.description)?];
            (
                text(spec.name)?,
                Described::read(spec.of)?,
                unit,
                description,
                spec.min.as_ref(),
                spec.max.as_ref(),
            )
        };
        // SAFETY: the header's terms.
        let default = unsafe { to_datum(name, &of, spec.default_value) }?;
        let mut builder = given(node)?
            .0
            .dynamic_param(FieldSpec::of(name, of.data_type.clone()), default)
            .unit(unit.unwrap_or_default())
            .description(description.unwrap_or_default());
        builder = min.into_iter().fold(builder, |builder, &min| builder.min(min));
        builder = max.into_iter().fold(builder, |builder, &max| builder.max(max));
        if has_flag(spec.flags, HIVESYNC_PERSIST)? {
            builder = builder.persist();
        }
        let validator = Validator { name: name.into(), of: of.clone(), spec };
        let param = builder.validate(move |datum| validator.check(datum)).declare()?;
        Ok(hivesync_param { param, layout: of.layout })
    };
    guard(|| open(param, make))
}

/// A number that rises whenever any parameter of this node is set. It costs one load from memory, so a
/// control loop can call hivesync_param_get() only when this has changed. It is 0 if `param` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_param_version(param: Option<&hivesync_param>) -> u64 {
    param.map_or(0, |it| it.param.version())
}

/// Copies its value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_param_get(
    param: Option<&hivesync_param>,
    value: *mut c_void,
) -> hivesync_status {
    guard(|| {
        let hivesync_param { param, layout } = given(param)?;
        // SAFETY: the header's terms.
        param.read_any(&mut unsafe { Place::of_mut(layout, value) }?).map(drop)
    })
}

/// Sets it as another node would, with the same checks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_param_set(
    param: Option<&hivesync_param>,
    value: *const c_void,
) -> hivesync_status {
    guard(|| {
        let hivesync_param { param, layout } = given(param)?;
        // SAFETY: the header's terms.
        param.set_any(&unsafe { Place::of(layout, value) }?)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_param_close(param: Option<Box<hivesync_param>>) {
    close(param);
}

/// The parameters of one node, here or at a peer.
#[derive(Debug)]
pub struct hivesync_params {
    pub(crate) params: Params,
    last_name: CString,
}

/// A new value for one parameter.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_param_change {
    /// sizeof(hivesync_param_change).
    pub size: usize,
    pub name: *const c_char,
    /// The type of `value`. It need not be the parameter's own, if the value fits that.
    pub of: *const hivesync_type,
    pub value: *const c_void,
}

/// `owner` is a node such as "arm" or "rover:arm", which need not be online yet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_params_open(
    node: Option<&hivesync_node>,
    owner: *const c_char,
    params: Option<&mut MaybeUninit<*mut hivesync_params>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let params = given(node)?.0.params(unsafe { text(owner) }?)?;
        Ok(hivesync_params { params, last_name: CString::default() })
    };
    guard(|| open(params, make))
}

/// # Safety
/// The header's terms for hivesync_params_get().
unsafe fn copy_from_info(
    params: Option<&mut hivesync_params>,
    name: *const c_char,
    of: *const hivesync_type,
    timeout_ns: u64,
    value: *mut c_void,
    select: fn(ParamInfo) -> Datum,
) -> Result {
    // SAFETY: the caller's promise.
    let (name, of) = unsafe { (text(name)?, Described::read(of)?) };
    let datum = select(given(params)?.params.get(name, timeout(timeout_ns))?);
    // SAFETY: the caller's promise.
    from_datum(name, &datum, &of, &mut unsafe { Place::of_mut(&of.layout, value) }?)
}

/// Copies a parameter's value into a value of the type `of`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_params_get(
    params: Option<&mut hivesync_params>,
    name: *const c_char,
    of: *const hivesync_type,
    timeout_ns: u64,
    value: *mut c_void,
) -> hivesync_status {
    // SAFETY: the header's terms.
    guard(|| unsafe { copy_from_info(params, name, of, timeout_ns, value, |info| info.value) })
}

/// As hivesync_params_get(), for the value that a reset gives.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_params_get_default(
    params: Option<&mut hivesync_params>,
    name: *const c_char,
    of: *const hivesync_type,
    timeout_ns: u64,
    value: *mut c_void,
) -> hivesync_status {
    // SAFETY: the header's terms.
    guard(|| unsafe { copy_from_info(params, name, of, timeout_ns, value, |info| info.default) })
}

/// How a parameter was declared. hivesync_describe() gives its type, unit and description. Set `size`
/// before a call fills the rest.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_param_info {
    /// sizeof(hivesync_param_info).
    pub size: usize,
    /// The limits of its number, or of each number in it. Where there is none, it is infinite.
    pub min: f64,
    pub max: f64,
    /// Whether its value is kept in a file.
    pub persists: bool,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_params_info(
    params: Option<&mut hivesync_params>,
    name: *const c_char,
    timeout_ns: u64,
    info: *mut hivesync_param_info,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let found = given(params)?.params.get(unsafe { text(name) }?, timeout(timeout_ns))?;
        let filled = hivesync_param_info {
            size: size_of::<hivesync_param_info>(),
            min: found.min.map_or(f64::NEG_INFINITY, Value::to_f64),
            max: found.max.map_or(f64::INFINITY, Value::to_f64),
            persists: found.persists,
        };
        // SAFETY: the header's terms.
        unsafe { fill(info, || filled) }
    })
}

/// Sets all of these as one change, or none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_params_set(
    params: Option<&mut hivesync_params>,
    changes: *const hivesync_param_change,
    count: usize,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| {
        let mut values = Vec::new();
        // SAFETY: the header's terms.
        unsafe {
            for change in sized_items(changes, count)? {
                let name = text(change.name)?;
                values.push((name, to_datum(name, &Described::read(change.of)?, change.value)?));
            }
        }
        given(params)?.params.set_all(values, timeout(timeout_ns))
    })
}

/// Gives these parameters their defaults, as one change.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_params_reset(
    params: Option<&mut hivesync_params>,
    names: *const *const c_char,
    count: usize,
    timeout_ns: u64,
) -> hivesync_status {
    // SAFETY: the header's terms.
    guard(|| given(params)?.params.reset(unsafe { texts(names, count) }?, timeout(timeout_ns)))
}

/// Waits for a parameter that is new or has been set. Its name stays valid until the next such call.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_params_next(
    params: Option<&mut hivesync_params>,
    timeout_ns: u64,
    name: Option<&mut MaybeUninit<*const c_char>>,
) -> hivesync_status {
    guard(|| {
        let (handle, name) = (given(params)?, given(name)?);
        handle.last_name = c_text(handle.params.next(timeout(timeout_ns))?.name());
        name.write(handle.last_name.as_ptr());
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_params_close(params: Option<Box<hivesync_params>>) {
    close(params);
}
