//! The rules. Their one text is docs/rules.md, which `--explain` and SARIF both quote.

use ldls_analysis::{AccessKind, Severity};

const PAGE: &str = include_str!("../../docs/rules.md");

pub struct Rule {
    pub name: &'static str,
    /// Markdown.
    pub text: &'static str,
}

impl Rule {
    /// The first paragraph, on one line.
    pub fn summary(&self) -> String {
        self.text.lines().take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
    }
}

pub fn all() -> impl Iterator<Item = Rule> {
    PAGE.split("\n## ").skip(1).filter_map(|section| {
        let (name, text) = section.split_once('\n')?;
        Some(Rule { name: name.trim(), text: text.trim() })
    })
}

pub fn named(name: &str) -> Result<Rule, String> {
    all().find(|rule| rule.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let names: Vec<_> = all().map(|rule| rule.name).collect();
        format!("there is no rule `{name}`; the rules are {}", names.join(", "))
    })
}

pub fn severity_name(severity: Severity) -> &'static str {
    match severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
        Severity::Info => "info",
        Severity::Hint => "hint",
    }
}

pub fn access_name(kind: AccessKind) -> &'static str {
    match kind {
        AccessKind::Read => "read",
        AccessKind::Write => "write",
        AccessKind::Barrier => "barrier",
    }
}
