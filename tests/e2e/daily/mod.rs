//! A team's daily use: where findings are shown, baselines, triage, fixes and whole programs.

mod baselines;
mod editor;
mod fixed_programs;
mod places;
mod programs;
mod triage;

use crate::support::Project;

const HELPER: [(&str, &str); 2] = [
    ("io.cuh", include_str!("../../cases/daily/helper/io.cuh")),
    ("k.cu", include_str!("../../cases/daily/helper/k.cu")),
];

/// With a second includer, which launches nothing and gives another `TILE`.
fn header_project() -> Project {
    Project::new(&[
        ("include/tile.cuh", include_str!("../../cases/daily/header/tile.cuh")),
        ("src/main.cu", include_str!("../../cases/daily/header/main.cu")),
        (
            "src/idle.cu",
            "#define TILE 1\n#include <tile.cuh>\n__global__ void own(int *p) { *p = threadIdx.x; }",
        ),
        ("ldls.toml", "include-dirs = ['include']"),
    ])
}
