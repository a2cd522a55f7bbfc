//! Says which regions an inactive `#if` keeps from the check.

use crate::checked::Checked;
use crate::engine::plain_finding;
use crate::report::{Diagnostic, Report};
use ldls_model::Code;
use ldls_syntax::HiddenRegions;

/// `builds` are the unit's, one for each architecture. A branch that one of them takes is checked.
pub(crate) fn report(builds: &[Checked<'_>], report: &mut Report) {
    let Some(checked) = builds.first().filter(|it| it.settings.overrides.kernel.is_none()) else {
        return;
    };
    for hidden in &checked.unit().record().hidden {
        let branch = checked.location(hidden.branch);
        if !report.regions.iter().any(|it| branch.contains(&it.name_location)) {
            let place = checked.location(hidden.directive);
            let mut finding = plain_finding(Code::NotAnalyzed, place, message(checked, hidden));
            let mut macros: Vec<_> = hidden.macros.iter().map(|it| format!("`{it}`")).collect();
            macros.dedup();
            finding.notes.push(format!(
                "if your build takes this branch, give {} its value with -D, in ldls.toml or through compile_commands.json",
                macros.join(" or ")
            ));
            report.diagnostics.push(Diagnostic::new(finding, None));
            report.inactive.push(branch);
        }
    }
}

fn message(checked: &Checked<'_>, hidden: &HiddenRegions) -> String {
    let counts = [(hidden.kernels, "kernel"), (hidden.directives, "OpenMP region")];
    let counted = |(count, noun): (usize, &str)| match count {
        0 => None,
        1 => Some(format!("1 {noun}")),
        _ => Some(format!("{count} {noun}s")),
    };
    let regions: Vec<_> = counts.into_iter().filter_map(counted).collect();
    let verb = if hidden.kernels + hidden.directives == 1 { "is" } else { "are" };
    let deciding = checked.location(hidden.chosen.unwrap_or(hidden.directive));
    let condition: Vec<_> = deciding.text().split_whitespace().filter(|it| *it != "\\").collect();
    format!(
        "{} in this branch {verb} not checked, as `{}` is {}",
        regions.join(" and "),
        condition.join(" "),
        hidden.chosen.is_some()
    )
}
