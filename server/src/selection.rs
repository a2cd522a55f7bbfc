//! Which findings are reported.

use ldls_analysis::Severity;

use crate::report::Report;
use crate::rules::{self, severity_name};

#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args)]
pub struct Selection {
    /// Report only these rules
    #[arg(long, value_name = "RULES", value_delimiter = ',', value_parser = parse_rule)]
    pub select: Vec<String>,
    /// Do not report these rules
    #[arg(long, value_name = "RULES", value_delimiter = ',', value_parser = parse_rule)]
    pub ignore: Vec<String>,
    /// Report nothing milder than this: hint, info, warning or error
    #[arg(long, value_name = "LEVEL", value_parser = parse_severity)]
    pub min_severity: Option<Severity>,
}

impl Selection {
    /// Takes from `defaults` what this leaves open. A rule that this selects is not ignored.
    pub fn over(&self, defaults: &Self) -> Self {
        let ignored = defaults.ignore.iter().filter(|rule| !self.select.contains(rule));
        Self {
            select: if self.select.is_empty() { defaults } else { self }.select.clone(),
            ignore: self.ignore.iter().chain(ignored).cloned().collect(),
            min_severity: self.min_severity.or(defaults.min_severity),
        }
    }

    pub fn names(&self, rule: &str) -> bool {
        self.select.iter().any(|it| it == rule)
    }

    pub fn apply(&self, report: &mut Report) {
        let keeps = |rule: &str, severity| {
            (self.select.is_empty() || self.names(rule))
                && self.ignore.iter().all(|it| it != rule)
                && self.min_severity <= Some(severity)
        };
        report.diagnostics.retain(|found| keeps(found.code(), found.finding.severity));
        report.problems.retain(|problem| keeps(problem.kind.name(), problem.severity));
    }
}

pub fn parse_rule(name: &str) -> Result<String, String> {
    rules::named(name).map(|rule| rule.name.into())
}

pub fn parse_severity(name: &str) -> Result<Severity, String> {
    let all = [Severity::Hint, Severity::Info, Severity::Warning, Severity::Error];
    let found = all.into_iter().find(|&it| severity_name(it) == name);
    found.ok_or(format!("`{name}` is not one of {}", all.map(severity_name).join(", ")))
}
