//! Code actions for a client that takes only commands.

use serde_json::{Value, json};
use tower_lsp::Client;
use tower_lsp::jsonrpc::{Error, Result};

pub const APPLY_EDIT: &str = "ldls.applyEdit";

/// Makes each action a command. Its other keys stay, for a client that reads them unannounced.
pub fn to_commands(actions: &mut Value) {
    for action in actions.as_array_mut().into_iter().flatten() {
        let (command, arguments) = match &action["command"] {
            Value::Null => (json!(APPLY_EDIT), json!([action["edit"]])),
            own => (own["command"].clone(), own["arguments"].clone()),
        };
        (action["command"], action["arguments"]) = (command, arguments);
    }
}

pub async fn apply_edit(client: &Client, edit: Value) -> Result<()> {
    let edit = serde_json::from_value(edit).map_err(|error| {
        Error::invalid_params(format!("the argument must be a workspace edit: {error}"))
    })?;
    client.apply_edit(edit).await.map(drop)
}
