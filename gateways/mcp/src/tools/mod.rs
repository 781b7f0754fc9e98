//! The tools. Each has a struct of arguments, whose comments the model reads.

mod actions;
mod events;
mod listing;
mod values;

use anyhow::{Context, Result};
use rmcp::model::{JsonObject, ToolAnnotations};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use crate::access::Access;
use crate::permissions::Permissions;

trait Arguments: DeserializeOwned + JsonSchema + 'static {
    const NAME: &str;
    const DESCRIPTION: &str;

    fn run(self, access: &mut Access) -> Result<Json>;
}

pub struct Tool {
    pub listing: rmcp::model::Tool,
    /// Whether it changes something.
    pub is_action: bool,
    pub run: fn(&mut Access, Json) -> Result<Json>,
}

fn run<T: Arguments>(access: &mut Access, arguments: Json) -> Result<Json> {
    serde_json::from_value::<T>(arguments).context("the arguments are wrong")?.run(access)
}

fn tool<T: Arguments>(description: String, annotations: ToolAnnotations) -> Tool {
    let listing = rmcp::model::Tool::new(T::NAME, description, JsonObject::new());
    let is_action = annotations.read_only_hint != Some(true);
    Tool {
        is_action,
        listing: listing.with_input_schema::<T>().with_annotations(annotations),
        run: run::<T>,
    }
}

fn reading<T: Arguments>() -> Tool {
    tool::<T>(T::DESCRIPTION.into(), ToolAnnotations::new().read_only(true))
}

/// None if nothing is allowed, so that the model does not even learn of the tool.
fn changing<T: Arguments>(allowed: &[String]) -> Option<Tool> {
    let description = format!("{} It is allowed only for {allowed:?}.", T::DESCRIPTION);
    let annotations = ToolAnnotations::new().read_only(false).destructive(true);
    (!allowed.is_empty()).then(|| tool::<T>(description, annotations))
}

pub fn offered(permissions: &Permissions) -> Vec<Tool> {
    let mut tools = vec![
        reading::<listing::List>(),
        reading::<listing::Describe>(),
        reading::<listing::FindNodes>(),
        reading::<listing::ListMethods>(),
        reading::<values::ReadTable>(),
        reading::<values::ReadHistory>(),
        reading::<values::ReadTopic>(),
        reading::<events::QueryEvents>(),
    ];
    tools.extend(changing::<actions::SetParam>(&permissions.set));
    tools.extend(changing::<actions::SendMessage>(&permissions.send));
    tools.extend(changing::<actions::CallMethod>(&permissions.call));
    tools
}
