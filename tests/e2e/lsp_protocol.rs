//! The server's life, and clients that misbehave.

use serde_json::{Value, json};

use crate::client::{Client, position, uri};
use crate::support::Project;

#[test]
fn the_server_ends_on_exit_and_at_the_end_of_input() {
    let project = Project::new(&[]);
    let start = || Client::start(project.command(), json!({})).0;
    let mut client = start();
    client.request("shutdown", Value::Null);
    client.notify("exit", Value::Null);
    assert_eq!(client.exit_status(), 0);

    let mut client = start();
    client.notify("exit", Value::Null);
    assert_eq!(client.exit_status(), 1);

    let mut client = start();
    client.send_bytes(b"Content-Length: 99\r\n\r\n{\"cut\": ");
    client.close_input();
    assert_eq!(client.exit_status(), 0);
    assert_eq!(project.ldls("--stdio").status, 0);
}

#[test]
fn malformed_messages_get_errors_and_the_server_reads_on() {
    let project = Project::new(&[]);
    let (mut client, _) = Client::start(project.command(), json!({}));
    let nested = "[".repeat(100_000);
    for (body, code) in [
        (&b"{not json"[..], -32700),
        (b"\xff\xfe", -32700),
        (b"", -32700),
        (nested.as_bytes(), -32700),
        (b"[]", -32600),
        (br#"{"jsonrpc": "2.0", "id": 7, "method": 5}"#, -32600),
        (br#"{"jsonrpc": "2.0", "id": 8, "method": "no/such"}"#, -32601),
        (br#"{"jsonrpc": "2.0", "id": 9, "method": "textDocument/hover", "params": 1}"#, -32602),
    ] {
        client.send_body(body);
        assert_eq!(client.wait(|message| !message["error"].is_null())["error"]["code"], code);
    }
    client
        .send_bytes(b"noise\r\nContent-Length: many\r\n\r\nContent-Length: 99999999999999\r\n\r\n");
    client.send_body(br#"{"jsonrpc": "2.0", "id": 1234, "result": null}"#);
    client.notify("textDocument/didOpen", json!({ "textDocument": 1 }));

    let uri = uri(&project.path("a.cu"));
    client.insert(&uri, position(0, 0), "not open");
    assert!(
        client
            .request("textDocument/codeLens", json!({ "textDocument": { "uri": uri } }))
            .is_null()
    );
    client.open(&uri, "int x; // 𝄞\n");
    client.replace(&uri, position(99, 99), position(0, 11), "");
    assert!(client.diagnostics(&uri).is_empty());
}

#[test]
fn a_command_that_cannot_be_done_says_why() {
    let project = Project::new(&[]);
    let uri = uri(&project.path("a.cu"));
    let at_start = json!([{ "uri": uri, "position": position(0, 0) }]);
    for (options, command, arguments, cause) in [
        (json!({}), "ldls.runCheck", json!([]), "must be {uri, position}"),
        (json!({}), "ldls.runCheck", json!([{ "uri": "file:///b.cu" }]), "b.cu is not open"),
        (json!({}), "ldls.runCheck", at_start.clone(), "no CUDA kernel here"),
        (json!({}), "ldls.other", at_start.clone(), "no command `ldls.other`"),
        (json!({ "untrusted": true }), "ldls.runCheck", at_start.clone(), "trusted workspace"),
        (json!({ "untrusted": true }), "ldls.runMain", at_start.clone(), "trusted workspace"),
    ] {
        let (mut client, _) =
            Client::start(project.command(), json!({ "initializationOptions": options }));
        client.open(&uri, "int x;\n");
        let params = json!({ "command": command, "arguments": arguments });
        let id = client.begin("workspace/executeCommand", params);
        let error = client.response(id)["error"].to_string();
        assert!(error.contains(cause), "{error}");
    }
}
