//! Runs the static check on every file in `tests/cases`.
//!
//! A comment such as `// error[data-race]: some words` expects that finding on its line, with those
//! words in its message. Any other finding fails the test, and so does a region without findings
//! that is not race-free. `// assumes: some words` expects an assumption of the region around it.

use ldls_model::{Code, Finding, Overrides, Verdict};
use ldls_syntax::ast::Span;
use ldls_syntax::{Dialect, TextProgram};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

fn title(finding: &Finding<Span>) -> String {
    let code = match finding.code {
        Code::DataRace => "data-race",
        Code::ScopedRace => "scoped-race",
        Code::BarrierDivergence => "barrier-divergence",
        Code::BenignRace => "benign-race",
        _ => "not-analyzed",
    };
    format!("{:?}[{code}]", finding.severity).to_lowercase()
}

/// `(line, title, words)`
fn expectations(text: &str) -> BTreeSet<(usize, &str, &str)> {
    let comments = text.lines().enumerate().flat_map(|(index, line)| {
        line.split("// ").skip(1).map(move |comment| (index + 1, comment.trim()))
    });
    let split = comments.map(|(line, comment)| {
        comment.split_once(": ").map_or((line, comment, ""), |(title, words)| (line, title, words))
    });
    split
        .filter(|(_, title, _)| {
            *title == "assumes"
                || ["error[", "warning[", "info["].iter().any(|start| title.starts_with(start))
        })
        .collect()
}

/// The lines where the findings are not the expected ones.
fn check(path: &Path, text: &str) -> Vec<String> {
    let program = TextProgram::new(path.to_str().unwrap(), text);
    let overrides =
        Overrides { warp_lockstep: text.contains("--warp-lockstep"), ..Overrides::default() };
    let line_at = |byte: u32| {
        text[..byte as usize].lines().count().max(1)
            + usize::from(text[..byte as usize].ends_with('\n'))
    };
    let lines = |span| {
        program
            .unit()
            .locate(span)
            .map(|written| line_at(written.place.start)..=line_at(written.place.end))
            .unwrap()
    };
    let expected = expectations(text);
    let mut met: BTreeSet<&(usize, &str, &str)> = BTreeSet::new();
    let mut failures = BTreeSet::new();
    let jobs = ldls_lower::plan(&program, &overrides);
    assert!(!jobs.is_empty(), "{} has no region", path.display());
    for job in jobs {
        let model = ldls_lower::lower(&program, &overrides, &job);
        let outcome = ldls_solve::solve(&model);
        assert!(outcome.verdict == Verdict::RaceFree || !outcome.findings.is_empty());
        let is_assumed =
            |words: &str| outcome.assumptions.iter().any(|assumption| assumption.contains(words));
        met.extend(expected.iter().filter(|(line, title, words)| {
            *title == "assumes" && lines(model.header.span).contains(line) && is_assumed(words)
        }));
        for finding in &outcome.findings {
            let line = *lines(finding.place).start();
            let matching: Vec<_> = expected
                .iter()
                .filter(|e| e.0 == line && e.1 == title(finding) && finding.message.contains(e.2))
                .collect();
            if matching.is_empty() {
                failures.insert((
                    line,
                    format!(
                        "unexpected {}: {} {:?}",
                        title(finding),
                        finding.message,
                        finding.notes
                    ),
                ));
            }
            met.extend(matching);
        }
    }
    failures.extend(
        expected
            .iter()
            .filter(|e| !met.contains(e))
            .map(|(line, title, words)| (*line, format!("missing {title}: {words}"))),
    );
    let name = path.file_name().unwrap().display();
    failures.into_iter().map(|(line, failure)| format!("{name}:{line}: {failure}")).collect()
}

fn failures(folder: &str, check: fn(&Path, &str) -> Vec<String>) -> Vec<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/cases").join(folder);
    let paths: BTreeSet<_> =
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    let of_file = move |path: &PathBuf| check(path, &std::fs::read_to_string(path).unwrap());
    let worker = std::thread::Builder::new().stack_size(64 << 20);
    worker.spawn(move || paths.iter().flat_map(of_file).collect()).unwrap().join().unwrap()
}

fn check_folder(folder: &str) {
    let failures = failures(folder, check);
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

fn check_as_hip(path: &Path, text: &str) -> Vec<String> {
    let mut text = Dialect { is_hip: true, gpu: None }.spell(text);
    for (variable, axis) in ["threadIdx", "blockIdx", "blockDim", "gridDim"]
        .iter()
        .flat_map(|it| ["x", "y", "z"].map(|axis| (it, axis)))
    {
        let renamed = format!(" hip{}{}_{axis}", variable[..1].to_uppercase(), &variable[1..]);
        text = text.replace(&format!(" {variable}.{axis}"), &renamed);
    }
    check(&path.with_extension("hip"), &text)
}

#[test]
fn cuda_cases_keep_their_verdicts_as_hip_with_32_lanes() {
    let failures = failures("cuda", check_as_hip);
    let place = |it: &String| it.split(": ").next().unwrap().to_owned();
    let in_step =
        failures.iter().filter(|it| it.contains("unexpected warning") && it.contains("lockstep"));
    let in_step = BTreeSet::from_iter(in_step.map(place));
    // A race of plain accesses inside one wavefront needs the compiler to reorder them.
    assert_eq!(
        Vec::from_iter(in_step.iter().cloned()).join(" "),
        "indices.hip:77 language.hip:101 language.hip:68 language.hip:76 language.hip:87 launches.hip:17 \
         launches.hip:21 scopes.hip:30 warps.hip:25 warps.hip:48"
    );
    let others = BTreeSet::from_iter(failures.iter().map(place).filter(|it| !in_step.contains(it)));
    let expected = [
        // It takes a block with several wavefronts at work.
        "phases.hip:32",
        // The witness is a pair in two wavefronts.
        "phases.hip:7",
        // `__syncwarp` has no use for its mask, as the lanes never part.
        "warps.hip:82",
    ];
    assert_eq!(Vec::from_iter(others), expected, "\n{}", failures.join("\n"));
}

#[test]
fn cuda_cases() {
    check_folder("cuda");
}

#[test]
fn openmp_cases() {
    check_folder("openmp");
}
