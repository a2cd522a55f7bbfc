//! Prints the models of one self-contained file, with their outcomes:
//! `cargo run -p ldls-solve --example model -- FILE [BLOCK_SIZE GRID_SIZE]`.

use ldls_model::Overrides;
use ldls_syntax::TextProgram;

fn print_models(path: &str, text: &str, overrides: &Overrides) {
    let program = TextProgram::new(path, text);
    for job in ldls_lower::plan(&program, overrides) {
        let model = ldls_lower::lower(&program, overrides, &job);
        println!("== {}", model.header.name);
        for access in &model.accesses {
            let (point, object) = (&access.point, &model.object(access.object).name);
            println!(
                "{} {:?} {}: {object}{:?} + {:?}",
                point.order, access.kind, access.text, access.rows, access.offset
            );
            println!("      if {:?}", point.guard);
        }
        for sync in &model.syncs {
            println!("{} {:?} if {:?}", sync.point.order, sync.kind, sync.point.guard);
        }
        println!("facts: {:?}", model.accesses.last().map(|access| &access.point.facts));
        let outcome = ldls_solve::solve(&model);
        println!("{:?}, assuming {:?}", outcome.verdict, outcome.assumptions);
        for finding in outcome.findings {
            println!("{:?}: {} {:?}", finding.severity, finding.message, finding.notes);
        }
    }
}

fn main() -> std::io::Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let path = args.first().cloned().unwrap_or_default();
    let text = String::from_utf8_lossy(&std::fs::read(&path)?).into_owned();
    let sizes = |index: usize| {
        let mut sizes = args.get(index)?.split(',').map(|size| size.parse().ok());
        Some([
            sizes.next()??,
            sizes.next().flatten().unwrap_or(1),
            sizes.next().flatten().unwrap_or(1),
        ])
    };
    let overrides = Overrides { block_dim: sizes(1), grid_dim: sizes(2), ..Overrides::default() };
    let worker = std::thread::Builder::new().stack_size(64 << 20);
    let printed = worker.spawn(move || print_models(&path, &text, &overrides))?.join();
    printed.map_err(|_| std::io::Error::other("the analysis panicked"))
}
