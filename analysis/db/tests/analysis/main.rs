mod fixes;
mod input;
mod reports;

use ldls_analysis::{Host, Report, Verdict};
use std::path::Path;

/// A host with these files; the first is the one to check.
fn host(files: &[(&str, &str)]) -> Host {
    let mut host = Host::new(|_: &Path| None);
    files.iter().for_each(|(path, text)| host.set_file(Path::new(path), *text));
    host
}

fn check(name: &str, text: &str) -> Report {
    host(&[(name, text)]).snapshot().check(Path::new(name)).unwrap()
}

fn verdicts(report: &Report) -> Vec<(&str, Verdict)> {
    report.regions.iter().map(|region| (region.name.as_str(), region.verdict)).collect()
}
