//! The language server's features.

use serde_json::{Value, json};

use crate::client::{Client, position, uri};
use crate::samples::{CONFIGURABLE, FIXED, RACY};
use crate::support::Project;

/// A server with `a.cu` open. The file is not on disk, so all rests on the buffer.
pub fn open(project: &Project, params: Value, text: &str) -> (Client, String) {
    let (mut client, _) = Client::start(project.command(), params);
    let uri = uri(&project.path("a.cu"));
    client.open(&uri, text);
    (client, uri)
}

pub fn titles(items: &Value, pointer: &str) -> Vec<String> {
    let title = |item: &Value| item.pointer(pointer).unwrap().as_str().unwrap().to_owned();
    items.as_array().unwrap().iter().map(title).collect()
}

pub fn lenses(client: &mut Client, uri: &str) -> Vec<String> {
    let lenses = client.request("textDocument/codeLens", json!({ "textDocument": { "uri": uri } }));
    titles(&lenses, "/command/title")
}

pub fn actions_on_line(client: &mut Client, uri: &str, line: u32) -> Value {
    let range = json!({ "start": position(line, 0), "end": position(line, 0) });
    let params =
        json!({ "textDocument": { "uri": uri }, "range": range, "context": { "diagnostics": [] } });
    client.request("textDocument/codeAction", params)
}

pub fn apply(client: &mut Client, uri: &str, action: &Value) {
    for edit in action["edit"]["changes"][uri].as_array().unwrap().iter().rev() {
        client.change(uri, json!({ "range": edit["range"], "text": edit["newText"] }));
    }
}

#[test]
fn a_race_comes_with_its_other_access_and_goes_with_an_edit() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), RACY);
    let [race, other_end] = &client.diagnostics(&uri)[..] else { panic!("not two ends") };
    assert_eq!(
        (&other_end["range"]["start"], &other_end["severity"]),
        (&position(4, 2), &json!(1))
    );
    assert_eq!((&race["code"], &race["severity"]), (&json!("data-race"), &json!(1)));
    assert_eq!(race["range"], json!({ "start": position(5, 11), "end": position(5, 19) }));
    let other = &race["relatedInformation"][0]["location"];
    assert_eq!((&other["uri"], &other["range"]["start"]), (&json!(uri), &position(4, 2)));
    assert_eq!(lenses(&mut client, &uri), ["ldls: race", "Run check"]);

    client.insert(&uri, position(5, 0), "  __syncthreads();\n");
    assert!(client.diagnostics(&uri).is_empty());
    assert_eq!(lenses(&mut client, &uri), ["ldls: race-free", "Run check"]);
}

#[test]
fn a_burst_of_edits_is_applied_in_order() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), "");
    for (line, text) in (0..).zip(RACY.split_inclusive('\n')) {
        for (column, character) in (0..).zip(text.chars()) {
            client.insert(&uri, position(line, column), &character.to_string());
        }
    }
    assert_eq!(client.diagnostics(&uri)[0]["range"]["start"], position(5, 11));
}

#[test]
fn columns_follow_the_agreed_encoding() {
    let project = Project::new(&[]);
    let text = RACY.replace("  out[t]", "/*é𝄞*/out[t]");
    for (encoding, column) in [("utf-16", 16), ("utf-8", 19)] {
        let params = json!({ "capabilities": { "general": { "positionEncodings": [encoding] } } });
        let (mut client, result) = Client::start(project.command(), params);
        assert_eq!(result["capabilities"]["positionEncoding"], encoding);
        let uri = uri(&project.path("dir with space/größe.cu"));
        client.open(&uri, &text);
        assert_eq!(client.diagnostics(&uri)[0]["range"]["start"], position(5, column));
        // `s[t + 1]` becomes `s[t + 0]`.
        client.replace(&uri, position(5, column + 6), position(5, column + 7), "0");
        assert!(client.diagnostics(&uri).is_empty());
    }
}

#[test]
fn a_header_updates_its_includers_from_its_buffer_and_from_disk() {
    let project = Project::new(&[("step.h", "#define STEP 1\n")]);
    let (mut client, source) =
        open(&project, json!({}), &format!("#include \"step.h\"\n{CONFIGURABLE}"));
    client.until_count(&source, 1);
    let header = uri(&project.path("step.h"));
    client.open(&header, "#define STEP 0\n");
    client.until_count(&source, 0);
    client.notify("textDocument/didClose", json!({ "textDocument": { "uri": header } }));
    client.until_count(&source, 1);
    project.write("step.h", "#define STEP (0)\n");
    client.until_count(&source, 0);
}

#[test]
fn a_race_in_a_header_is_shown_there_until_its_includer_closes() {
    let project = Project::new(&[("shift.cuh", RACY)]);
    let (mut client, source) = open(&project, json!({}), "#include \"shift.cuh\"\n");
    let header = uri(&project.path("shift.cuh"));
    client.until_count(&header, 2);
    client.notify("textDocument/didClose", json!({ "textDocument": { "uri": source } }));
    client.until_count(&header, 0);
}

#[test]
fn settings_files_are_found_and_reloaded() {
    let project = Project::new(&[]);
    let (mut client, source) = open(&project, json!({}), CONFIGURABLE);
    client.until_count(&source, 1);
    let database =
        json!([{ "directory": project.root(), "file": "a.cu", "command": "nvcc -DSTEP=0" }]);
    project.write("build/compile_commands.json", database.to_string());
    client.until_count(&source, 0);

    let config = uri(&project.path("ldls.toml"));
    project.write("ldls.toml", "\ndefines = 2");
    assert_eq!(client.until_count(&config, 1)[0]["range"]["start"], position(1, 10));
    project.write("ldls.toml", "defines = ['STEP=2']");
    client.until_count(&config, 0);
    client.until_count(&source, 1);
}

#[test]
fn hovers_give_the_witness_and_the_assumptions() {
    let project = Project::new(&[]);
    let copy =
        "__global__ void copy(int *in, int *out) { out[threadIdx.x] = in[threadIdx.x + 1]; }";
    let fill = "__global__ void fill(int *in) { in[threadIdx.x+1]=in[0]; }";
    let (mut client, uri) = open(&project, json!({}), &format!("{RACY}{copy}\n{fill}\n"));
    let mut hover = |line, column| {
        let params = json!({ "textDocument": { "uri": uri }, "position": position(line, column) });
        client.request("textDocument/hover", params)["contents"]["value"].take().to_string()
    };
    let access = hover(4, 2);
    for part in ["who may touch", "line 5, `s[t]`", "line 6, `s[t + 1]`", "witness: thread"] {
        assert!(access.contains(part), "{access}");
    }
    let kernel = hover(7, 17);
    assert!(kernel.contains("race-free") && kernel.contains("alias"), "{kernel}");
    assert_eq!(hover(3, 3), "null");
    assert!(hover(5, 3).contains("no other thread"));
    let shared_read = hover(8, 51);
    assert!(shared_read.contains("line 9, `in[0]`: another thread may read it"), "{shared_read}");
}

#[test]
fn code_actions_fix_or_silence_the_race() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), RACY);
    let actions = actions_on_line(&mut client, &uri, 5);
    let titles = titles(&actions, "/title");
    assert!(
        titles[0].contains("__syncthreads") && actions[0]["isPreferred"] == true,
        "{actions:#}"
    );
    assert_eq!(titles.last().unwrap(), "Run check");
    let ignore = titles.iter().position(|title| title.to_lowercase().contains("ignore")).unwrap();
    for action in [&actions[0], &actions[ignore]] {
        client.change(&uri, json!({ "text": RACY }));
        apply(&mut client, &uri, action);
        assert!(client.diagnostics(&uri).is_empty());
    }
}

#[test]
fn a_buffer_that_is_no_file_is_checked() {
    let (mut client, _) = Client::start(Project::new(&[]).command(), json!({}));
    client.open("untitled:Untitled-1", RACY);
    assert_eq!(client.diagnostics("untitled:Untitled-1").len(), 2);
}

#[test]
fn each_prefix_of_a_file_is_answered_and_none_is_an_internal_error() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), "");
    for text in [include_str!("../../examples/reduce.cu"), crate::samples::OPENMP, FIXED] {
        let code = text.find("\n#").or(text.find("\nconst")).unwrap_or(0);
        for end in code..=text.len() {
            client.change(&uri, json!({ "text": text[..end] }));
            let diagnostics = json!(client.diagnostics(&uri)).to_string();
            assert!(!diagnostics.contains("bug in ldls"), "{}\n{diagnostics}", &text[..end]);
        }
    }
    assert_eq!(lenses(&mut client, &uri)[0], "ldls: race-free");
}
