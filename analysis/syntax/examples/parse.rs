//! Parses files and lists what was not understood: `parse [--tree] [--all] [-IDIR] [-DNAME] FILE...`

use ldls_syntax::{Language, Options, TextProgram, Unit};
use std::path::{Path, PathBuf};

fn read(path: &Path) -> Option<String> {
    std::fs::read(path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let values = |flag: &'static str| args.iter().filter_map(move |arg| arg.strip_prefix(flag));
    let include_dirs: Vec<PathBuf> = values("-I").map(PathBuf::from).collect();
    let defines: Vec<String> = values("-D").map(String::from).collect();
    let [shows_tree, shows_all] = ["--tree", "--all"].map(|flag| values(flag).next().is_some());
    for path in args.iter().filter(|arg| !arg.starts_with('-')).map(Path::new) {
        let language = Language::detect(path, &read(path).unwrap_or_default());
        let options = Options {
            compiler: &Default::default(),
            language,
            include_dirs: &include_dirs,
            defines: &defines,
            forced_includes: &[],
        };
        let program = TextProgram::of_unit(Unit::new(path, &read, options));
        let unit = program.unit();
        let show = |place: ldls_syntax::Place, message: &str| {
            let file = &unit.record().files[place.file as usize];
            let line = read(file).unwrap_or_default()[..place.start as usize].split('\n').count();
            println!("{}:{line}: {message}", file.display());
        };
        unit.record().problems.iter().for_each(|problem| show(problem.place, &problem.message));
        for (index, chunk) in unit.chunks().iter().enumerate() {
            if !(shows_all || chunk.is_of_interest() || chunk.has_device_code()) {
                continue;
            }
            let parsed = program.parsed(index);
            let place = |span| unit.locate(span).expect("the span is this unit's").place;
            match parsed.errors.first() {
                Some(error) => show(place(error.span), &error.message),
                None if format!("{:?}", parsed.items).contains(": Unknown") => {
                    show(place(chunk.whole()), "has an unknown node")
                }
                None => {}
            }
            if shows_tree {
                println!("{:#?}", parsed.items);
            }
        }
    }
}
