//! The lines on which a finding is shown.

use ldls_analysis::{Finding, Location, Severity, own_place};

use super::Diagnostic;

/// A place beside the finding's own.
pub struct Mark<'a> {
    pub place: &'a Location,
    pub label: String,
}

impl Diagnostic {
    /// Where the region's own code has it: in a helper, at the call.
    pub fn own_place(&self) -> &Location {
        let Finding { place, accesses, .. } = &self.finding;
        accesses.iter().find(|site| site.place == *place).map_or(place, own_place)
    }

    /// The first `most` accesses and the calls that lead to them, with one mark on a line.
    pub fn marks(&self, most: usize) -> Vec<Mark<'_>> {
        let finding = &self.finding;
        let most = if finding.severity >= Severity::Warning { most } else { 1 };
        let line = |place: &'_ Location| (place.path().to_owned(), place.line_number());
        let (mut lines, mut marks) = (vec![line(&finding.place)], Vec::new());
        for site in finding.accesses.iter().take(most) {
            let name = site.place.path().file_name().unwrap_or_default().display();
            let through =
                format!("{}, through this call ({name}:{})", site.label, site.place.line_number());
            let own = Some((own_place(site), through)).filter(|it| *it.0 != site.place);
            for (place, label) in own.into_iter().chain([(&site.place, site.label.clone())]) {
                if !lines.contains(&line(place)) {
                    lines.push(line(place));
                    marks.push(Mark { place, label });
                }
            }
        }
        marks
    }
}

impl Mark<'_> {
    /// The finding's `message`, with this place's part in it as the second line.
    pub fn message(&self, message: &str) -> String {
        let (first, rest) = message.split_once('\n').unwrap_or((message, ""));
        format!("{first}\n{}\n{rest}", self.label).trim_end().into()
    }
}
