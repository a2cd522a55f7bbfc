//! The same, over LSP.

use serde_json::{Value, json};

use super::{HELPER, header_project};
use crate::client::{Client, position, uri};
use crate::lsp::{actions_on_line, apply, lenses, open, titles};
use crate::samples::{CONFIGURABLE, FIXED, RACY};
use crate::support::Project;

fn open_saved(project: &Project, name: &str) -> (Client, String) {
    let (mut client, _) =
        Client::start(project.command(), json!({ "rootUri": uri(project.root()) }));
    let uri = uri(&project.path(name));
    client.open(&uri, &project.read(name));
    (client, uri)
}

fn lines(diagnostics: &[Value]) -> Vec<u64> {
    diagnostics.iter().map(|it| it["range"]["start"]["line"].as_u64().unwrap()).collect()
}

fn run_check(client: &mut Client, uri: &str, line: u32, launch: &str) -> Value {
    let argument = json!({ "uri": uri, "position": position(line, 2), "launch": launch });
    let command = json!({ "command": "ldls.runCheck", "arguments": [argument] });
    client.request("workspace/executeCommand", command)["summary"].take()
}

fn action_on_line(client: &mut Client, uri: &str, line: u32, title: &str) -> Value {
    let actions = actions_on_line(client, uri, line);
    let found = actions
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["title"].as_str().unwrap().starts_with(title));
    found.unwrap_or_else(|| panic!("no `{title}` in {actions:#}")).clone()
}

#[test]
fn the_call_of_a_helper_has_the_squiggle_the_hover_and_an_ignore_of_its_own() {
    let project = Project::new(&HELPER);
    let (mut client, source) = open_saved(&project, "k.cu");
    let diagnostics = client.diagnostics(&source);
    assert_eq!(lines(&diagnostics), [2, 5]);
    assert!(
        diagnostics[1]["severity"] == 1
            && diagnostics[1]["message"].as_str().unwrap().contains("in `buggy`")
    );
    assert_eq!(lines(&client.until_count(&uri(&project.path("io.cuh")), 2)), [2, 2]);
    let at = json!({ "textDocument": { "uri": source }, "position": position(5, 3) });
    assert!(client.request("textDocument/hover", at).to_string().contains("witness: thread"));

    let ignore =
        action_on_line(&mut client, &source, 2, "Ignore this data-race for the call at k.cu:3");
    apply(&mut client, &source, &ignore);
    assert_eq!(lines(&client.diagnostics(&source)), [6]);
    client.replace(&source, position(3, 12), position(3, 28), "threadIdx.x");
    assert!(client.diagnostics(&source).iter().any(|it| it["code"] == "unused-ignore"));
}

#[test]
fn a_header_is_shown_and_run_as_its_includers_have_it() {
    let project = header_project();
    let (mut client, header) = open_saved(&project, "include/tile.cuh");
    assert_eq!(lines(&client.diagnostics(&header)), [9]);
    for name in ["src/idle.cu", "src/main.cu"] {
        client.open(&uri(&project.path(name)), &project.read(name));
    }
    assert_eq!(
        lenses(&mut client, &header),
        ["ldls: race-free", "Run check", "ldls: race", "Run check"]
    );
    assert_eq!(run_check(&mut client, &header, 9, ""), "Ran spread<64>: 1 finding confirmed.");
    assert_eq!(lenses(&mut client, &header)[2], "ldls: race, confirmed by a run");

    let source = uri(&project.path("src/main.cu"));
    client.change(&source, json!({ "text": project.read("src/main.cu").replace("<64>", "<128>") }));
    client.until_count(&header, 0);
    assert_eq!(lenses(&mut client, &header)[2], "ldls: race-free");
}

#[test]
fn a_bad_key_is_marked_and_the_others_hold() {
    let project = Project::new(&[("ldls.toml", "nvc = 1\ndefines = ['STEP=0']\nfail-on = 'all'")]);
    let (mut client, source) = open(&project, json!({}), CONFIGURABLE);
    assert!(client.diagnostics(&source).is_empty());
    assert_eq!(lines(&client.until_count(&uri(&project.path("ldls.toml")), 2)), [0, 2]);
}

#[test]
fn a_run_can_be_saved_as_an_annotation() {
    let scatter = "// ldls: block=8\n__global__ void k(int *out, const int *idx, int n) {\n  if (threadIdx.x < n) out[idx[threadIdx.x]] = threadIdx.x;\n}\n";
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), scatter);
    assert!(!actions_on_line(&mut client, &uri, 2).to_string().contains("Save"));
    run_check(&mut client, &uri, 2, "block=32 grid=1 n=20 idx=permutation");
    let save = action_on_line(&mut client, &uri, 2, "Save this launch");
    let edit = &save["edit"]["changes"][&uri][0];
    assert_eq!(edit["newText"], "// ldls: block=32 grid=1 n=20 idx=permutation\n");
    assert_eq!(edit["range"]["start"], position(1, 0));
    apply(&mut client, &uri, &save);
    assert_eq!(run_check(&mut client, &uri, 3, ""), "Ran k: 1 finding dismissed.");
    assert!(!actions_on_line(&mut client, &uri, 3).to_string().contains("Save"));
}

#[test]
fn annotations_are_completed() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), "");
    let mut labels = |line: &str| {
        client.change(
            &uri,
            json!({ "text": format!("{line}\n__global__ void k(int *idx, int n) {{}}\n") }),
        );
        let at =
            json!({ "textDocument": { "uri": uri }, "position": position(0, line.len() as u32) });
        let items = client.request("textDocument/completion", at);
        if items.is_null() { String::new() } else { titles(&items, "/label").join(" ") }
    };
    assert_eq!(labels("// ld"), "ldls:");
    assert_eq!(labels("// ldls: "), "block grid idx n assume ignore");
    assert_eq!(labels("// ldls: block=4 g"), "grid idx n");
    assert!(labels("// ldls: idx=").starts_with("zeros iota permutation"));
    assert!(labels("// ldls: ignore[da").starts_with("data-race scoped-race"));
    assert_eq!(labels("// ldls: assume "), "idx n distinct");
    assert_eq!([labels("int a = b"), labels("// note: "), labels("// ldls: n=")], ["", "", ""]);
}

#[test]
fn an_open_intent_is_a_choice_that_fix_all_leaves_as_it_does_the_baseline() {
    let open_intent =
        "// ldls: block=64 grid=1\n__global__ void add(float *sum, float by) {\n  *sum += by;\n}\n";
    let known = RACY.replace("shift", "known");
    let project = Project::new(&[("a.cu", &known), ("ldls.toml", "baseline = 'known.json'")]);
    project.check("--write-baseline known.json");
    let text = format!("{open_intent}{known}{RACY}");
    let (mut client, uri) = open(&project, json!({}), &text);
    for title in ["Let one thread of each block run line 3", "Update *sum with atomicAdd"] {
        assert_eq!(action_on_line(&mut client, &uri, 2, title)["isPreferred"], false);
    }
    let range = json!({ "start": position(0, 0), "end": position(0, 0) });
    let context = json!({ "diagnostics": [], "only": ["source.fixAll"] });
    let params = json!({ "textDocument": { "uri": uri }, "range": range, "context": context });
    let actions = client.request("textDocument/codeAction", params);
    assert_eq!(titles(&actions, "/kind"), ["source.fixAll"]);
    let range = json!({ "start": position(16, 0), "end": position(16, 0) });
    assert_eq!(
        actions[0]["edit"]["changes"][&uri],
        json!([{ "range": range, "newText": "  __syncthreads();\n" }])
    );

    project.write("a.cu", &text);
    assert_eq!(project.check("--fix").status, 1);
    assert_eq!(project.read("a.cu"), format!("{open_intent}{known}{FIXED}"));
}
