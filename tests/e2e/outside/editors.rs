//! What real clients send.

use serde_json::json;

use crate::client::{Client, position, uri};
use crate::lsp::open;
use crate::samples::RACY;
use crate::support::Project;

#[test]
fn null_settings_are_unset() {
    let project = Project::new(&[]);
    let options = json!({ "nvcc": null, "includeDirs": null, "defines": ["ON"] });
    let text = format!("#ifdef ON\n{RACY}#endif\n");
    let (mut client, uri) = open(&project, json!({ "initializationOptions": options }), &text);
    assert_eq!(client.diagnostics(&uri)[0]["code"], "data-race");
}

#[test]
fn a_file_takes_relative_settings_from_its_own_workspace_folder() {
    let project = Project::new(&[("one/inc/on.h", ""), ("two/inc/on.h", "#define ON\n")]);
    let folders =
        ["one", "two"].map(|name| json!({ "name": name, "uri": uri(&project.path(name)) }));
    let params =
        json!({ "workspaceFolders": folders, "initializationOptions": { "includeDirs": ["inc"] } });
    let (mut client, _) = Client::start(project.command(), params);
    let uri = uri(&project.path("two/a.cu"));
    client.open(&uri, &format!("#include <on.h>\n#ifdef ON\n{RACY}#endif\n"));
    assert_eq!(client.diagnostics(&uri)[0]["code"], "data-race");
}

#[test]
fn a_client_without_action_literals_gets_commands_that_apply_the_edit() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), RACY);
    let diagnostic = client.diagnostics(&uri).remove(0);
    let context = json!({ "diagnostics": [] });
    let params =
        json!({ "textDocument": { "uri": uri }, "range": diagnostic["range"], "context": context });
    let actions = client.request("textDocument/codeAction", params);
    assert!(actions.as_array().unwrap().iter().all(|it| it["command"].is_string()), "{actions:#}");
    let command = json!({ "command": actions[0]["command"], "arguments": actions[0]["arguments"] });
    client.begin("workspace/executeCommand", command);
    let request = client.wait(|message| message["method"] == "workspace/applyEdit");
    assert!(request["params"]["edit"].to_string().contains("__syncthreads"));
}

#[test]
fn an_edit_with_half_a_surrogate_pair_is_applied() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), RACY);
    client.diagnostics(&uri);
    let range = json!({ "start": position(5, 0), "end": position(5, 0) });
    let change = json!({ "range": range, "text": "__syncthreads(); // HALF\n" });
    let params =
        json!({ "textDocument": { "uri": uri, "version": 2 }, "contentChanges": [change] });
    let message = json!({ "jsonrpc": "2.0", "method": "textDocument/didChange", "params": params });
    client.send_body(message.to_string().replace("HALF", r"\ud83d").as_bytes());
    client.until_count(&uri, 0);
}
