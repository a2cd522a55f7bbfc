//! Sends diagnostics. A file's list joins what every open document's report says about it, but an
//! open header has its own report alone: that one weighs all its includers.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use ldls_analysis::{Code, Location, Problem, Severity};
use serde_json::json;
use tower_lsp::lsp_types::{
    self as lsp, DiagnosticRelatedInformation, DiagnosticSeverity, DiagnosticTag, NumberOrString,
    Range, Url,
};

use super::convert;
use super::session::Session;
use crate::render::json;
use crate::report::{Diagnostic, Report};
use crate::source;

const MOST_ACCESSES_MARKED: usize = 64;

impl Session {
    /// Publishes the report of the document `path`, in each file that it speaks or spoke of.
    pub fn publish(&mut self, path: &Path) {
        let Some(document) = self.documents.get_mut(path) else { return };
        let report = &document.report;
        let findings = report.diagnostics.iter().flat_map(|found| {
            found
                .marks(MOST_ACCESSES_MARKED)
                .into_iter()
                .map(|it| it.place)
                .chain([&found.finding.place])
        });
        let places = findings.chain(report.problems.iter().map(|problem| &problem.location));
        let shown_in: BTreeSet<_> = places.map(|place| source::absolute(place.path())).collect();
        let mut files = std::mem::replace(&mut document.shown_in, shown_in.clone());
        files.extend(shown_in);
        files.insert(path.into());
        self.publish_files(&files);
        if self.peer.refreshes_lenses {
            let client = self.client.clone();
            self.runtime.spawn(async move { client.code_lens_refresh().await });
        }
    }

    pub fn publish_files(&self, files: &BTreeSet<PathBuf>) {
        for file in files {
            // An open file that is stale is published when its own check ends.
            if self.documents.get(file).is_none_or(|document| document.is_current())
                && let Some(uri) = self.uri(file)
            {
                self.publish_file(file, uri);
            }
        }
    }

    pub fn publish_file(&self, file: &Path, uri: Url) {
        let open = self.documents.get(file);
        // An includer's report may be about an older text of this file, until it is checked again.
        let is_here = |place: &Location| {
            convert::is_in(place, file)
                && open.is_none_or(|document| document.file.text() == place.file.text())
        };
        let mut diagnostics = Vec::new();
        let is_alone = open.is_some() && source::is_header(file);
        let speakers = self
            .documents
            .iter()
            .filter(|(path, it)| it.shown_in.contains(file) && (!is_alone || *path == file));
        for report in speakers.map(|(_, document)| &document.report) {
            let shown =
                report.findings_to_show().into_iter().flat_map(|it| self.diagnostics(report, it.0));
            diagnostics.extend(shown.filter(|it| is_here(it.0)).map(|it| it.1));
            let problems = report.problems.iter().filter(|problem| is_here(&problem.location));
            diagnostics.extend(problems.map(|problem| self.problem(problem)));
        }
        let failures = open.iter().flat_map(|document| &document.report.failures);
        diagnostics.extend(failures.map(|cause| plain(Range::default(), Severity::Error, cause)));

        // Template instances and includers repeat a finding; the gravest and best known stays.
        diagnostics.sort_by_key(|found| {
            let has_run = found.data.as_ref().is_some_and(|data| !data["run"].is_null());
            let is_error = found.severity == Some(DiagnosticSeverity::ERROR);
            let is_other_end = found.data.as_ref().is_some_and(|data| data["otherEnd"] == true);
            (is_other_end, found.range.start, !is_error, !has_run, found.severity)
        });
        let mut seen = HashSet::new();
        diagnostics.retain(|found| {
            let related = found.related_information.iter().flatten();
            let ranges: Vec<_> = related.map(|related| related.location.range).collect();
            let message = ranges.is_empty().then_some(&found.message);
            seen.insert(json!([found.range, found.code, ranges, message]).to_string())
        });
        let version = open.map(|document| document.version);
        self.runtime.block_on(self.client.publish_diagnostics(uri, diagnostics, version));
    }

    /// Marks each mistake in its settings file, and says so too, as that file is seldom open.
    pub fn publish_settings_errors(&mut self) {
        let errors = self.resolver.errors();
        let broken: BTreeSet<_> = errors.iter().map(|error| error.path.clone()).collect();
        for path in broken.union(&self.broken_settings) {
            let diagnostics = errors.iter().filter(|error| error.path == *path).map(|error| {
                if !self.broken_settings.contains(path) {
                    self.show(lsp::MessageType::ERROR, error.to_string());
                }
                let position = error.position.map(convert::position).unwrap_or_default();
                plain(Range::new(position, position), Severity::Error, &error.cause)
            });
            if let Some(uri) = self.uri(path) {
                let diagnostics = diagnostics.collect();
                self.runtime.block_on(self.client.publish_diagnostics(uri, diagnostics, None));
            }
        }
        self.broken_settings = broken;
    }

    /// An open file's URI is spelt as its editor spells it.
    pub fn uri(&self, path: &Path) -> Option<Url> {
        let path = source::absolute(path);
        match self.documents.get(&path) {
            Some(document) => Some(document.uri.clone()),
            None => Url::from_file_path(path).ok(),
        }
    }

    pub fn location(&self, place: &Location) -> Option<lsp::Location> {
        Some(lsp::Location::new(self.uri(place.path())?, convert::range(place, self.peer.columns)))
    }

    /// One at the finding's place, and one at each of its other marks.
    pub fn diagnostics<'a>(
        &self,
        report: &Report,
        diagnostic: &'a Diagnostic,
    ) -> Vec<(&'a Location, lsp::Diagnostic)> {
        let (own, place) = (self.diagnostic(report, diagnostic), &diagnostic.finding.place);
        let mut all = vec![(place, own.clone())];
        for mark in diagnostic.marks(MOST_ACCESSES_MARKED) {
            let (range, message) =
                (convert::range(mark.place, self.peer.columns), mark.message(&own.message));
            let mut other = lsp::Diagnostic { range, message, ..own.clone() };
            // A client counts a finding once in each file.
            let is_other_end = all.iter().any(|it| it.0.path() == mark.place.path());
            other.data.iter_mut().for_each(|data| data["otherEnd"] = is_other_end.into());
            all.push((mark.place, other));
        }
        all
    }

    fn diagnostic(&self, report: &Report, diagnostic: &Diagnostic) -> lsp::Diagnostic {
        let finding = &diagnostic.finding;
        // The other access comes first: the diagnostic itself already stands on its own.
        let (own, others): (Vec<_>, Vec<_>) =
            finding.accesses.iter().partition(|site| site.place == finding.place);
        let accesses = others.into_iter().chain(own).map(|site| (&site.place, site.label.as_str()));
        let mut calls: Vec<_> =
            finding.accesses.iter().take(2).flat_map(|site| &site.calls).collect();
        calls.dedup();
        let related = accesses.chain(calls.into_iter().map(|call| (call, "called from here")));
        let related = related.filter_map(|(place, label)| {
            Some(DiagnosticRelatedInformation {
                location: self.location(place)?,
                message: label.into(),
            })
        });
        let range = convert::range(&finding.place, self.peer.columns);
        lsp::Diagnostic {
            code: Some(NumberOrString::String(diagnostic.code().into())),
            related_information: Some(related.collect()),
            tags: (finding.code == Code::UnusedIgnore).then(|| vec![DiagnosticTag::UNNECESSARY]),
            data: Some(json!({
                "run": diagnostic.run,
                "witness": finding.witness.as_ref().map(json::witness),
            })),
            ..plain(range, finding.severity, &report.full_message(diagnostic))
        }
    }

    fn problem(&self, problem: &Problem) -> lsp::Diagnostic {
        let range = convert::range(&problem.location, self.peer.columns);
        let code = Some(NumberOrString::String(problem.kind.name().into()));
        lsp::Diagnostic { code, ..plain(range, problem.severity, &problem.message) }
    }
}

fn plain(range: Range, severity: Severity, message: &str) -> lsp::Diagnostic {
    let severity = match severity {
        Severity::Error => DiagnosticSeverity::ERROR,
        Severity::Warning => DiagnosticSeverity::WARNING,
        Severity::Info => DiagnosticSeverity::INFORMATION,
        Severity::Hint => DiagnosticSeverity::HINT,
    };
    lsp::Diagnostic {
        range,
        severity: Some(severity),
        source: Some("ldls".into()),
        message: message.into(),
        ..Default::default()
    }
}
