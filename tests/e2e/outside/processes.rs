//! Compilers are started only when asked for, and end with their run.

use std::path::PathBuf;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::client::{Client, uri};
use crate::lsp_runs::{eventually, project_with_nvcc};
use crate::samples::RACY;
use crate::support::Project;

fn with_hanging_nvcc() -> Project {
    let project = project_with_nvcc(
        "[ \"$1\" = --version ] && exit\necho $$ > \"$(dirname \"$0\")/pid\"\nexec sleep 600",
    );
    project.write("a.cu", RACY);
    std::fs::create_dir(project.path("scratch")).unwrap();
    project
}

fn started_compiler(project: &Project) -> PathBuf {
    let read = || std::fs::read_to_string(project.path("pid")).ok().filter(|it| it.ends_with('\n'));
    PathBuf::from("/proc").join(eventually(read).trim())
}

fn is_tidy(project: &Project) -> bool {
    std::fs::read_dir(project.path("scratch")).unwrap().next().is_none()
}

#[test]
fn a_signal_ends_the_compiler_and_removes_its_folder() {
    let project = with_hanging_nvcc();
    let mut command = project.command();
    command.env("TMPDIR", project.path("scratch")).stdout(Stdio::null());
    let mut ldls = command.args(["--check", "--run", "a.cu"]).spawn().unwrap();
    let compiler = started_compiler(&project);
    kill_process(Pid::from_child(&ldls), Signal::TERM).unwrap();
    assert!(ldls.wait().unwrap().code().is_none());
    assert!(!compiler.exists() && is_tidy(&project));
}

#[test]
fn closing_the_document_does_so_too() {
    let project = with_hanging_nvcc();
    let mut command = project.command();
    command.env("TMPDIR", project.path("scratch"));
    let ((mut client, _), uri) = (Client::start(command, json!({})), uri(&project.path("a.cu")));
    client.open(&uri, RACY);
    let run = json!({ "command": "ldls.runCheck", "arguments": [{ "uri": uri }] });
    client.begin("workspace/executeCommand", run);
    let compiler = started_compiler(&project);
    client.notify("textDocument/didClose", json!({ "textDocument": { "uri": uri } }));
    eventually(|| (!compiler.exists() && is_tidy(&project)).then_some(()));
}

#[test]
fn the_doctor_starts_the_folders_compiler_only_when_asked() {
    let project = project_with_nvcc("touch \"$(dirname \"$0\")/started\"");
    assert!(project.ldls("--doctor").stdout.contains("--trust-config"));
    assert!(!project.path("started").exists());
    project.ldls("--doctor --trust-config");
    assert!(project.path("started").exists());
}
