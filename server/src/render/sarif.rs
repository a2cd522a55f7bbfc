//! SARIF 2.1.0.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use ldls_analysis::{Fix, Location, Problem, Severity};
use serde_json::{Value, json};
use tower_lsp::lsp_types::Url;

use super::Extent;
use crate::report::{Diagnostic, Identity, Report};
use crate::{rules, source};

const ROOT_ID: &str = "%SRCROOT%";
const MOST_LINKS: usize = 8;

/// GitHub drops a log whose execution failed, so it has only if no file could be checked.
pub fn log(report: &Report, files: usize) -> Value {
    let root = source::absolute(Path::new("."));
    let mut occurrences = HashMap::<String, usize>::new();
    let mut results = Vec::new();
    for (diagnostic, _) in report.findings_to_show() {
        let fingerprint = Identity::new(report, diagnostic, &root).fingerprint();
        let occurrence = occurrences.entry(fingerprint.clone()).or_default();
        *occurrence += 1;
        results.push(result(report, diagnostic, &format!("{fingerprint}:{occurrence}"), &root));
    }
    results.extend(report.problems.iter().map(|found| problem(found, &root)));
    let rules = rules::all().map(|rule| {
        json!({
            "id": rule.name,
            "shortDescription": { "text": rule.summary() },
            "fullDescription": { "text": rule.summary() },
            "help": { "text": rule.text, "markdown": rule.text },
        })
    });
    let failures = (report.failures.iter())
        .map(|failure| json!({ "level": "error", "message": message(failure) }));
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": {
                "name": "ldls",
                "version": env!("CARGO_PKG_VERSION"),
                "semanticVersion": env!("CARGO_PKG_VERSION"),
                "rules": Value::from_iter(rules),
            }},
            "invocations": [{
                "executionSuccessful": report.failures.is_empty() || files > 0,
                "toolExecutionNotifications": Value::from_iter(failures),
            }],
            "originalUriBaseIds": { ROOT_ID: { "uri": Url::from_directory_path(&root).ok() } },
            "columnKind": "unicodeCodePoints",
            "results": results,
        }],
    })
}

fn result(report: &Report, diagnostic: &Diagnostic, fingerprint: &str, root: &Path) -> Value {
    let finding = &diagnostic.finding;
    let related = finding.accesses.iter().flat_map(|site| {
        let calls = site.calls.iter().map(|call| (call, "called from here"));
        [(&site.place, site.label.as_str())].into_iter().chain(calls)
    });
    let related: Vec<_> = (1..).zip(related).collect();
    // GitHub shows a related location only where the message links to it.
    let links = related.iter().take(MOST_LINKS).map(|(id, (place, label))| {
        let name = place.path().file_name().unwrap_or_default().display();
        let text = format!("{name}:{}: {label}", place.line_number());
        format!("\n[{}]({id})", text.replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]"))
    });
    let text = report.full_message(diagnostic) + &links.collect::<String>();
    let related = related.iter().map(|(id, (place, label))| {
        json!({ "id": id, "physicalLocation": physical(place, root), "message": message(label) })
    });
    json!({
        "ruleId": diagnostic.code(),
        "level": level(finding.severity),
        "message": message(&text),
        "locations": [{
            "physicalLocation": physical(diagnostic.own_place(), root),
            "logicalLocations": Value::from_iter(report.region_of(diagnostic).map(|it| json!({ "name": it.name, "kind": "function" }))),
        }],
        "relatedLocations": Value::from_iter(related),
        "partialFingerprints": { "ldls/v1": fingerprint },
        "fixes": Value::from_iter(diagnostic.remedies.fixes.iter().map(|found| fix(found, root))),
        "properties": { "run": diagnostic.run },
    })
}

fn problem(problem: &Problem, root: &Path) -> Value {
    json!({
        "ruleId": problem.kind.name(),
        "level": level(problem.severity),
        "message": message(&problem.message),
        "locations": [{ "physicalLocation": physical(&problem.location, root) }],
    })
}

fn fix(fix: &Fix, root: &Path) -> Value {
    let mut replacements = BTreeMap::<&Path, Vec<Value>>::new();
    for edit in &fix.edits {
        replacements.entry(edit.location.path()).or_default().push(json!({
            "deletedRegion": region(&edit.location),
            "insertedContent": { "text": edit.text },
        }));
    }
    let changes = replacements.into_iter().map(|(path, replacements)| {
        json!({ "artifactLocation": artifact(path, root), "replacements": replacements })
    });
    json!({ "description": message(&fix.title), "artifactChanges": Value::from_iter(changes) })
}

fn level(severity: Severity) -> &'static str {
    match severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
        Severity::Info | Severity::Hint => "note",
    }
}

fn message(text: &str) -> Value {
    json!({ "text": text })
}

fn physical(location: &Location, root: &Path) -> Value {
    json!({ "artifactLocation": artifact(location.path(), root), "region": region(location) })
}

fn artifact(path: &Path, root: &Path) -> Value {
    // A URI's path may not hold these, though a URL's may.
    let escaped = |url: Url| {
        let reserved = ['[', ']', '^', '|'];
        reserved
            .iter()
            .fold(String::from(url), |uri, &c| uri.replace(c, &format!("%{:X}", c as u8)))
    };
    let uri = Url::from_file_path(source::absolute(path)).map(escaped).unwrap_or_default();
    let base = Url::from_directory_path(root).map(escaped).unwrap_or_default();
    match uri.strip_prefix(&base) {
        Some(relative) => json!({ "uri": relative.replace(':', "%3A"), "uriBaseId": ROOT_ID }),
        None => json!({ "uri": uri }),
    }
}

fn region(location: &Location) -> Value {
    let Extent { line, column, end_line, end_column } = location.into();
    json!({ "startLine": line, "startColumn": column, "endLine": end_line, "endColumn": end_column })
}
