//! Hovers: who may touch an access's memory, a race's witness, and a region's verdict with what it rests on.

use std::collections::HashSet;

use ldls_analysis::{
    Cancelled, Columns, Launch, Location, Name, Neighbour, Sharing, Witness, own_place,
};
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::{
    Hover, HoverContents, MarkupContent, MarkupKind, MessageType, TextDocumentPositionParams,
};

use super::convert;
use super::runs::RunRequest;
use super::session::{Session, SessionHandle};
use crate::advice::advice;
use crate::report::{Diagnostic, Region, Report, counted, verdict_name};
use crate::rules::access_name;

pub const SHOW_VERDICT: &str = "ldls.showVerdict";
const MAX_SECTIONS: usize = 4;

pub async fn hover(
    handle: &SessionHandle,
    at: TextDocumentPositionParams,
) -> Result<Option<Hover>> {
    let started = handle.ask_when_checked(at.text_document.uri, move |session, path| {
        let (file, columns) = (session.documents[path].file.clone(), session.peer.columns);
        let offset = convert::offset(&file, at.position, columns);
        let at = Location { file, start: offset, end: offset };
        let mut sections = reported_sections(session, &at);
        let (snapshot, units) = (session.host.snapshot(), session.documents[path].parts.iter());
        let units: Vec<_> = units.map(|part| part.name.clone()).collect();
        session.runtime.spawn_blocking(move || {
            let sharing = units
                .iter()
                .find_map(|unit| snapshot.sharing(unit, at.clone()).transpose())
                .transpose()?;
            sections.extend(sharing.map(|sharing| (sharing_lines(&sharing), sharing.place)));
            Ok(render(sections, columns))
        })
    });
    let Some(work) = started.await? else { return Ok(None) };
    work.await.map_err(|_| Error::internal_error())?.map_err(|Cancelled| Error::content_modified())
}

/// What a click on a verdict's lens says.
pub async fn show_verdict(handle: &SessionHandle, request: RunRequest) -> Result<()> {
    let shown = handle.ask_when_checked(request.uri.clone(), move |session, path| {
        let report = &session.documents[path].report;
        let regions = request.regions(session, path).into_iter().take(MAX_SECTIONS);
        let lines: Vec<_> =
            regions.flat_map(|index| region_lines(&report.regions[index])).collect();
        if !lines.is_empty() {
            session.show(MessageType::INFO, lines.join(". ") + ".");
        }
    });
    shown.await.map(drop)
}

/// Lines of text, the first a heading, and the place that they are about.
type Section = (Vec<String>, Location);

fn reported_sections(session: &Session, at: &Location) -> Vec<Section> {
    let is_under = |place: &&Location| convert::touches(place, at.path(), &at.range());
    let mut sections = Vec::new();
    for report in session.speakers(at.path()).map(|document| &document.report) {
        for diagnostic in &report.diagnostics {
            let mut accesses =
                diagnostic.finding.accesses.iter().flat_map(|site| [&site.place, own_place(site)]);
            let access = accesses.find(is_under);
            sections.extend(access.map(|place| (finding_lines(report, diagnostic), place.clone())));
        }
        for region in &report.regions {
            let name = Some(&region.analysis.name_location).filter(is_under);
            sections.extend(name.map(|place| (region_lines(region), place.clone())));
        }
    }
    let mut seen = HashSet::new();
    sections.retain(|(lines, _)| seen.insert(lines.clone()));
    sections.truncate(MAX_SECTIONS);
    sections
}

fn render(sections: Vec<Section>, columns: Columns) -> Option<Hover> {
    let range = Some(convert::range(&sections.first()?.1, columns));
    let texts: Vec<_> = sections.iter().map(|(lines, _)| markdown(lines)).collect();
    let content = MarkupContent { kind: MarkupKind::Markdown, value: texts.join("\n---\n\n") };
    Some(Hover { range, contents: HoverContents::Markup(content) })
}

fn quoted(place: &Location) -> String {
    format!("line {}, `{}`", place.line_number(), place.text().replace('`', "'"))
}

fn sharing_lines(sharing: &Sharing) -> Vec<String> {
    let mut lines = vec!["who may touch this memory in this phase".to_owned()];
    for Neighbour { place, kind, is_atomic } in &sharing.neighbours {
        let manner = if *is_atomic { " atomically" } else { "" };
        lines.push(format!(
            "{}: another thread may {} it{manner}",
            quoted(place),
            access_name(*kind)
        ));
    }
    if !sharing.is_complete {
        lines.push("perhaps others, as a part of the region was not understood".into());
    } else if sharing.neighbours.is_empty() {
        lines.push("no other thread, under the region's assumptions".into());
    }
    lines
}

fn finding_lines(report: &Report, diagnostic: &Diagnostic) -> Vec<String> {
    let finding = &diagnostic.finding;
    let object = finding.witness.as_ref().and_then(|witness| witness.element.as_deref());
    let mut lines = vec![match object.or(finding.object.as_deref()) {
        Some(object) => format!("{} on `{object}`", diagnostic.code()),
        None => diagnostic.code().into(),
    }];
    lines[0].extend(report.region_of(diagnostic).map(|region| format!(", in `{}`", region.name)));
    let sites = finding.accesses.iter().take(2);
    lines.extend(sites.map(|site| format!("{}: {}", quoted(&site.place), site.label)));
    lines.extend(finding.witness.as_ref().map(witness_line));
    lines.extend(diagnostic.run.as_ref().map(|run| run.summary()));
    lines.extend(advice(report, diagnostic).map(|advice| format!("to mend it: {advice}")));
    let assumptions = report.region_of(diagnostic).into_iter().flat_map(|found| &found.assumptions);
    lines.extend(assumptions.map(|assumption| format!("assumes: {assumption}")));
    lines
}

fn witness_line(witness: &Witness) -> String {
    let values = |values: &[(Name, i64)]| -> Vec<String> {
        values.iter().map(|(name, value)| format!("`{name}` = {value}")).collect()
    };
    let threads = witness.threads.each_ref().map(|thread| match &values(&thread.iteration)[..] {
        [] => thread.name.clone(),
        iteration => format!("{} ({})", thread.name, iteration.join(", ")),
    });
    let mut parts = vec![threads.join(" and ")];
    parts.extend(witness.block_dim.map(|block| format!("block of {}", shape(block.map(Some)))));
    parts.extend(witness.grid_dim.map(|grid| format!("grid of {}", shape(grid.map(Some)))));
    parts.extend(witness.team_size.map(|size| format!("team of {size}")));
    parts.extend(values(&witness.values));
    format!("witness: {}", parts.join(", "))
}

fn region_lines(region: &Region) -> Vec<String> {
    let Region { analysis, run } = region;
    let mut lines = vec![format!("`{}`: {}", analysis.name, verdict_name(analysis.verdict))];
    lines.extend(analysis.reason.clone());
    lines.extend(
        analysis.launches.iter().take(MAX_SECTIONS).map(|found| launch_line(&found.launch)),
    );
    lines.extend(analysis.assumptions.iter().map(|assumption| format!("assumes: {assumption}")));
    lines.extend(run.as_ref().map(|run| {
        format!("last run: {} on the {} device", counted(run.blocks as usize, "block"), run.device)
    }));
    lines
}

fn launch_line(launch: &Launch) -> String {
    format!("launch: block of {}, grid of {}", shape(launch.block_dim), shape(launch.grid_dim))
}

fn shape(sizes: [Option<u32>; 3]) -> String {
    if sizes == [None; 3] {
        return "any shape".into();
    }
    let used = 1 + sizes.iter().rposition(|&size| size != Some(1)).unwrap_or(0);
    let size = |size: &Option<u32>| size.map_or("any".into(), |size| size.to_string());
    sizes[..used].iter().map(size).collect::<Vec<_>>().join(" × ")
}

/// A heading line, and a list of the rest.
fn markdown(lines: &[String]) -> String {
    let line = |(index, text): (usize, &String)| match index {
        0 => format!("**ldls** {}\n\n", escape(text)),
        _ => format!("- {}\n", escape(text)),
    };
    lines.iter().enumerate().map(line).collect()
}

/// Keeps the code spans of `text` and makes all else literal, since any of it may quote the source.
fn escape(text: &str) -> String {
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let parts: Vec<_> = text.split('`').collect();
    // Two spans that touch would open one of another kind.
    let inner = parts.get(1..parts.len() - 1).unwrap_or_default();
    let has_spans = parts.len() % 2 == 1 && inner.iter().all(|part| !part.is_empty());
    let literal = |text: &str| -> String {
        let is_special = |c: char| "\\`*_[]<>&#!|~$@".contains(c);
        let escaped =
            text.chars().flat_map(|c| is_special(c).then_some('\\').into_iter().chain([c]));
        // Renderers make links of bare addresses too.
        escaped.collect::<String>().replace("://", "\\://").replace("www.", "www\\.")
    };
    if !has_spans {
        return literal(&text);
    }
    let part = |(index, part): (usize, &&str)| match index % 2 {
        0 => literal(part),
        _ => format!("`{part}`"),
    };
    parts.iter().enumerate().map(part).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn source_text_stays_text() {
        assert_eq!(escape("`a[i]` and *p <b>"), r"`a[i]` and \*p \<b\>");
        assert_eq!(escape("` [x](command:y)\n# z"), r"\` \[x\](command:y) \# z");
        assert_eq!(escape("`a``[x](y)`"), r"\`a\`\`\[x\](y)\`");
    }

    #[test]
    fn a_shape_leaves_out_trailing_ones() {
        assert_eq!(shape([Some(16), Some(8), Some(1)]), "16 × 8");
        assert_eq!(shape([None, Some(1), Some(1)]), "any");
        assert_eq!(shape([Some(1); 3]), "1");
    }
}
