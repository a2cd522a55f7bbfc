//! Run checks from the editor.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

use crate::client::{Client, position, uri};
use crate::lsp::{lenses, open};
use crate::samples::{OPENMP, POSSIBLE, RACY};
use crate::support::Project;

const EXECUTE: &str = "workspace/executeCommand";

fn run_check(uri: &str, line: u32, launch: &str) -> Value {
    let argument = json!({ "uri": uri, "position": position(line, 2), "launch": launch });
    json!({ "command": "ldls.runCheck", "arguments": [argument] })
}

fn run_status(diagnostics: &[Value]) -> &Value {
    let findings = diagnostics.iter().filter(|it| it["data"]["otherEnd"] != true);
    assert_eq!(findings.count(), 1, "{diagnostics:#?}");
    &diagnostics[0]["data"]["run"]["status"]
}

/// A project whose nvcc is this shell script.
pub fn project_with_nvcc(script: &str) -> Project {
    let script = format!("#!/bin/sh\n{script}\n");
    let project = Project::new(&[("ldls.toml", "nvcc = './nvcc'"), ("nvcc", &script)]);
    std::fs::set_permissions(project.path("nvcc"), PermissionsExt::from_mode(0o755)).unwrap();
    project
}

pub fn eventually<T>(find: impl Fn() -> Option<T>) -> T {
    let pause = || std::thread::sleep(Duration::from_millis(20));
    (0..6000).find_map(|_| find().or_else(|| (pause(), None).1)).expect("it never happened")
}

#[test]
fn a_race_is_confirmed_from_the_buffer_and_goes_with_the_fix() {
    let project = Project::new(&[]);
    let params = json!({ "capabilities": { "window": { "workDoneProgress": true } } });
    let (mut client, uri) = open(&project, params, RACY);
    assert!(run_status(&client.diagnostics(&uri)).is_null());

    let summary = client.request(EXECUTE, run_check(&uri, 5, ""));
    assert_eq!(summary["summary"], "Ran shift: 1 finding confirmed.");
    let confirmed = client.diagnostics(&uri);
    assert_eq!(run_status(&confirmed), "confirmed");
    assert!(confirmed[0]["message"].as_str().unwrap().contains("confirmed by a run"));
    assert_eq!(lenses(&mut client, &uri)[0], "ldls: race, confirmed by a run");
    for kind in ["begin", "end"] {
        client.wait(|message| message["params"]["value"]["kind"] == kind);
    }

    client.insert(&uri, position(5, 0), "  __syncthreads();\n");
    assert!(client.diagnostics(&uri).is_empty());
}

#[test]
fn a_race_typed_into_a_pytorch_extension_is_confirmed_without_pytorch() {
    let extension = "#include <torch/extension.h>
template <typename scalar_t>
__global__ void blur(const scalar_t *in, scalar_t *out, int width, int64_t stride) {
  __shared__ scalar_t row[257];
  const int t = threadIdx.x;
  if (t < width) row[t] = in[blockIdx.x * stride + t];
  __syncthreads();
  if (t + 1 < width) out[blockIdx.x * stride + t] = row[t] + row[t + 1];
}
torch::Tensor blur_rows(torch::Tensor in) {
  auto out = torch::empty_like(in);
  AT_DISPATCH_FLOATING_TYPES(in.scalar_type(), \"blur\", [&] {
    blur<scalar_t><<<in.size(0), 256>>>(in.data_ptr<scalar_t>(), out.data_ptr<scalar_t>(), in.size(1), in.stride(0));
  });
  return out;
}
PYBIND11_MODULE(TORCH_EXTENSION_NAME, m) { m.def(\"blur\", &blur_rows); }
";
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), extension);
    let races = |client: &mut Client| {
        let mut diagnostics = client.diagnostics(&uri);
        diagnostics.retain(|it| it["code"] == "data-race");
        diagnostics
    };
    assert!(races(&mut client).is_empty());
    client.insert(&uri, position(7, 0), "  if (t < width) row[t] *= 2;\n");
    assert!(run_status(&races(&mut client)).is_null());
    let summary = client.request(EXECUTE, run_check(&uri, 7, ""));
    assert_eq!(summary["summary"], "Ran blur<scalar_t>: 1 finding confirmed.");
    assert_eq!(run_status(&races(&mut client)), "confirmed");
}

#[test]
fn a_result_moves_with_its_kernel_and_lapses_when_that_changes() {
    let project = Project::new(&[]);
    let (mut client, uri) = open(&project, json!({}), POSSIBLE);
    assert_eq!(client.diagnostics(&uri)[0]["severity"], 2);
    client.request(EXECUTE, run_check(&uri, 7, "index=permutation"));
    assert_eq!(client.diagnostics(&uri)[0]["severity"], 4);

    client.insert(&uri, position(0, 0), "int above;\n");
    let moved = client.diagnostics(&uri);
    assert_eq!(run_status(&moved), "dismissed");
    assert_eq!(moved[0]["range"]["start"], position(8, 2));

    // `index[i]` becomes `index[i / 2]`.
    client.insert(&uri, position(8, 13), " / 2");
    assert!(run_status(&client.diagnostics(&uri)).is_null());
}

#[test]
fn a_program_is_run_from_the_buffer() {
    let project = Project::new(&[]);
    let (mut client, _) = Client::start(project.command(), json!({}));
    let uri = uri(&project.path("dot.c"));
    client.open(&uri, OPENMP);
    client.diagnostics(&uri);
    let argument = json!({ "uri": uri, "position": position(10, 4) });
    client.request(EXECUTE, json!({ "command": "ldls.runMain", "arguments": [argument] }));
    let mut diagnostics = client.diagnostics(&uri);
    diagnostics.retain(|diagnostic| diagnostic["range"]["start"] == position(10, 4));
    assert_eq!(run_status(&diagnostics), "confirmed");
}

#[test]
fn a_race_in_a_source_that_is_not_open_is_named_in_the_summary() {
    let settings = "[program]\nsources = ['main.c', 'dot.c']\n";
    let library = OPENMP.replace("main(", "start(");
    let project = Project::new(&[("dot.c", &library), ("ldls.toml", settings)]);
    let (mut client, _) = Client::start(project.command(), json!({}));
    let uri = uri(&project.path("main.c"));
    client.open(&uri, "int start(void);\nint main(void) { start(); }\n");
    client.diagnostics(&uri);
    let command = json!({ "command": "ldls.runMain", "arguments": [{ "uri": uri }] });
    let answer = client.request(EXECUTE, command).to_string();
    assert!(answer.contains("dot.c:11: "), "{answer}");
}

#[test]
fn typing_goes_on_during_a_run_and_each_way_to_end_it_ends_the_compiler() {
    for ending in ["$/cancelRequest", "window/workDoneProgress/cancel", "exit"] {
        let project = project_with_nvcc("echo $$ > \"$0.pid\"; exec sleep 600");
        let params = json!({ "capabilities": { "window": { "workDoneProgress": true } } });
        let (mut client, uri) = open(&project, params, RACY);
        let id = client.begin(EXECUTE, run_check(&uri, 5, ""));
        let progress = client.wait(|message| message["params"]["value"]["kind"] == "begin");
        let pid: u32 = eventually(|| {
            std::fs::read_to_string(project.path("nvcc.pid")).ok()?.trim().parse().ok()
        });

        client.insert(&uri, position(5, 0), "  __syncthreads();\n");
        assert!(client.diagnostics(&uri).is_empty());
        client.notify(ending, json!({ "id": id, "token": progress["params"]["token"] }));
        eventually(|| (!Path::new(&format!("/proc/{pid}")).exists()).then_some(()));
    }
}

#[test]
fn a_killed_compiler_fails_the_run_and_not_the_server() {
    let project = project_with_nvcc("kill -KILL $$");
    let (mut client, uri) = open(&project, json!({}), RACY);
    client.diagnostics(&uri);
    let summary = client.request(EXECUTE, run_check(&uri, 5, ""));
    assert!(summary["failures"][0].as_str().unwrap().contains("nvcc"), "{summary}");
    assert_eq!(run_status(&client.diagnostics(&uri)), "failed");
    client.wait(|message| {
        message["method"] == "window/showMessage" && message["params"]["type"] == 1
    });
    assert_eq!(lenses(&mut client, &uri)[0], "ldls: race");
}

#[test]
fn a_race_of_streams_shows_as_it_is_typed_and_a_program_confirms_it() {
    let source = "__global__ void fill(int *cells) { cells[threadIdx.x] = 1; }
int main() {
  int *cells;
  cudaMallocManaged(&cells, 128);
  fill<<<1, 32>>>(cells);
  return cells[0] - 1;
}
";
    let project = Project::new(&[]);
    let (mut client, _) = Client::start(project.command(), json!({}));
    let uri = uri(&project.path("a.cu"));
    client.open(&uri, source);
    assert_eq!(client.diagnostics(&uri)[0]["code"], "stream-race");
    client.request(EXECUTE, json!({ "command": "ldls.runMain", "arguments": [{ "uri": uri }] }));
    assert_eq!(run_status(&client.diagnostics(&uri)[..1]), "confirmed");
}
