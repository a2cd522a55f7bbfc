//! Times a program that makes many launches in streams, beside one that makes a tenth of them.

mod cost;

use cost::{Cost, compare, measure};

const PROGRAM: &str = include_str!("programs/streams.cu");

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let (file, peak) = (folder.path().join("streams.cu"), folder.path().join("peak"));
    std::fs::write(&file, PROGRAM).unwrap();
    println!("{:<24} {:>9} {:>9} {:>9}", "", "wall s", "CPU s", "peak MiB");
    for shape in ["ring", "fresh", "graph"] {
        let [small, large] = ["10000", "100000"].map(|launches| {
            let mut command = cost::ldls();
            command.args(["--check", "--run-main"]).arg(&file).args(["--", shape, launches]);
            assert_eq!(measure(command.arg(&peak)).1, Some(0), "{shape}");
            // The program's own figures leave out the compiler.
            let figures = std::fs::read_to_string(&peak).unwrap();
            let figures = Vec::from_iter(figures.split(' ').map(|it| it.parse().unwrap()));
            Cost { wall_seconds: figures[0], cpu_seconds: figures[1], peak_mib: figures[2] }
        });
        compare(&format!("{shape}, 100,000"), &format!("{shape}, 10,000"), large, small);
    }
}
