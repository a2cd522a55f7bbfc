//! The cases of `tests/cases/tables`. A row has ldls's arguments, a pattern for the regions that it
//! is about, and the outcomes that are right. An outcome is the worst that ldls says of them.

use std::path::{Path, PathBuf};

use regex::Regex;
use serde_json::Value;

use crate::support::{Output, Project};

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/cases/tables")
}

fn outcome(arguments: &str, region: &Regex) -> &'static str {
    let (mut words, mut command) = (shlex::split(arguments).unwrap(), Project::new(&[]).command());
    if let Some((name, value)) = words[0].clone().split_once('=') {
        command.env(name, value);
        words.remove(0);
    }
    command.current_dir(folder()).args(["--check", "--no-fixes", "--format", "json"]);
    let output = Output::of(command.args(&words));
    let report = output.json();
    let own = |list: &str, key: &str| -> Vec<&Value> {
        let all = report[list].as_array().unwrap().iter();
        all.filter(|it| region.is_match(it[key].as_str().unwrap_or_default())).collect()
    };
    let (mut alarms, regions) = (own("diagnostics", "region"), own("regions", "name"));
    alarms.retain(|it| it["severity"] == "error" || it["severity"] == "warning");
    match () {
        _ if alarms.iter().any(|it| it["run"]["status"] == "confirmed") => "confirmed",
        _ if output.status == 2 => "failed",
        _ if alarms.iter().any(|it| it["severity"] == "error") => "error",
        _ if !alarms.is_empty() => "warning",
        _ if regions.is_empty() => "unlisted",
        _ if regions.iter().any(|it| !it["run"].is_null()) => "clear",
        _ if words.iter().any(|it| it.starts_with("--run")) => "not-run",
        _ if regions.iter().all(|it| it["verdict"] == "race-free") => "race-free",
        _ => "unknown",
    }
}

fn check(table: &str) {
    let text = std::fs::read_to_string(folder().join(table)).unwrap();
    let judge = |row: &str| {
        let [arguments, region, right] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("`{row}` does not have three columns");
        };
        let found = outcome(arguments, &Regex::new(region).unwrap());
        (!right.split(' ').any(|it| it == found)).then(|| format!("{row}: got {found}"))
    };
    let wrong: Vec<_> = text.lines().skip(1).filter_map(judge).collect();
    assert!(text.lines().count() > 1 && wrong.is_empty(), "\n{}", wrong.join("\n"));
}

#[test]
fn what_is_not_understood_is_not_proved_and_what_is_not_proved_is_no_error() {
    check("sound.tsv");
}

#[test]
fn runs_neither_confirm_nor_dismiss_on_made_up_values() {
    check("run.tsv");
}

#[test]
fn idioms_of_real_projects_are_told_from_their_racy_twins() {
    check("precise.tsv");
}

#[test]
fn pipelines_are_proved_and_their_faults_are_confirmed() {
    check("async.tsv");
}

#[test]
fn races_between_streams_are_warned_of_and_confirmed() {
    check("streams.tsv");
}

#[test]
fn hip_is_checked_and_run() {
    check("hip.tsv");
}
