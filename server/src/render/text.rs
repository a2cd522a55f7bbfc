//! Annotated source, for people.

use std::ops::Range;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};
use ldls_analysis::{Location, Problem, Severity};

use super::Shown;
use crate::advice;
use crate::report::{Diagnostic, Report, counted};

/// More would bury the two that matter.
const MAX_ACCESSES_SHOWN: usize = 6;

pub(super) fn render(report: &Report, shown: &[Shown<'_>]) -> String {
    let renderer = Renderer::styled();
    let groups = shown.iter().map(|shown| match *shown {
        Shown::Problem(found) => problem(found),
        Shown::Finding(found, repeats) => diagnostic(report, found, repeats),
    });
    groups.map(|group| renderer.render(&[group]) + "\n\n").collect()
}

fn level(severity: Severity) -> Level<'static> {
    match severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
        Severity::Info => Level::INFO,
        Severity::Hint => Level::NOTE.with_name("hint"),
    }
}

fn problem(problem: &Problem) -> Group<'_> {
    let title = level(problem.severity).primary_title(&problem.message).id(problem.kind.name());
    title.elements(snippets(vec![(&problem.location, None)]))
}

fn diagnostic<'a>(report: &'a Report, diagnostic: &'a Diagnostic, repeats: usize) -> Group<'a> {
    let finding = &diagnostic.finding;
    let mut marks = vec![(&finding.place, None)];
    for site in finding.accesses.iter().take(MAX_ACCESSES_SHOWN) {
        if site.place == finding.place && marks[0].1.is_none() {
            marks[0].1 = Some(site.label.as_str());
        } else {
            marks.push((&site.place, Some(&site.label)));
        }
    }
    let further =
        finding.accesses.iter().take(MAX_ACCESSES_SHOWN).filter_map(|site| site.calls.first());
    for call in finding.accesses.iter().take(2).flat_map(|site| &site.calls).chain(further) {
        if marks.iter().all(|(place, _)| *place != call) {
            marks.push((call, Some("called from here")));
        }
    }

    let mut notes = finding.notes.clone();
    if let hidden @ 1.. = finding.accesses.len().saturating_sub(MAX_ACCESSES_SHOWN) {
        notes.push(format!("the same cause holds in {}", counted(hidden, "more place")));
    }
    if let Some(region) = report.region_of(diagnostic) {
        notes.push(match repeats {
            0 => format!("in `{}`", region.name),
            _ => format!("in `{}` and {}", region.name, counted(repeats, "other instance")),
        });
    }
    notes.extend(diagnostic.run.as_ref().map(|run| run.summary()));
    let title = level(finding.severity).primary_title(&finding.message).id(diagnostic.code());
    title
        .elements(snippets(marks))
        .elements(notes.into_iter().map(|note| Level::NOTE.no_name().message(note)))
        .elements(
            advice::help(report, diagnostic).into_iter().map(|help| Level::HELP.message(help)),
        )
}

/// One snippet for each file. The first mark is the primary one.
fn snippets<'a>(marks: Vec<(&'a Location, Option<&'a str>)>) -> Vec<Snippet<'a, Annotation<'a>>> {
    let mut snippets = Vec::new();
    let mut shown = Vec::new();
    for &(first, _) in &marks {
        if shown.contains(&first.path()) {
            continue;
        }
        shown.push(first.path());
        let in_file = || marks.iter().enumerate().filter(|(_, mark)| mark.0.path() == first.path());
        // The renderer's time grows with the text that it is given, so it gets only these lines.
        let file = &first.file;
        let first_line = in_file().map(|(_, mark)| file.line_of(mark.0.start)).min().unwrap_or(0);
        let last_line = in_file().map(|(_, mark)| file.line_of(mark.0.end)).max().unwrap_or(0);
        let lines = file.line_range(first_line).start..file.line_range(last_line).end;
        let annotations = in_file().map(|(index, &(place, label))| {
            let kind = if index == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
            kind.span(within(place, &lines)).label(label)
        });
        let snippet = Snippet::source(with_line_feeds(&file.text()[lines.clone()]))
            .path(first.path().to_string_lossy())
            .line_start(first_line as usize + 1);
        snippets.push(snippet.annotations(annotations));
    }
    snippets
}

fn within(place: &Location, lines: &Range<usize>) -> Range<usize> {
    let offset = |offset: usize| offset.clamp(lines.start, lines.end) - lines.start;
    offset(place.start)..offset(place.end)
}

/// The renderer does not take a lone carriage return for a line end.
fn with_line_feeds(text: &str) -> String {
    if text.contains('\n') { text.into() } else { text.replace('\r', "\n") }
}
