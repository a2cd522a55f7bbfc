//! The tensor-core instructions, against products computed here.

use std::sync::LazyLock;

use ldls_cpu::Relation;
use ldls_ptx::Module;

use crate::support::{Run, compile, gpu, label};

static DEBUG: LazyLock<Module> = LazyLock::new(|| compile("matrices.cu", "-G"));

fn product([m, n, depth]: [i32; 3]) -> Vec<u32> {
    let a = |row, k| (3 * row + 5 * k + row * k) % 7 - 3;
    let b = |k, column| (2 * k + 7 * column + k * k * column) % 5 - 2;
    let element =
        |row, column| (0..depth).map(|k| a(row, k) * b(k, column)).sum::<i32>() + row - 2 * column;
    (0..m * n).map(|at| element(at / n, at % n) as u32).collect()
}

#[test]
fn each_shape_type_and_layout_gives_the_product() {
    let kernels = [
        ("wmma_half", [16, 16, 16]),
        ("wmma_half_sums", [32, 8, 16]),
        ("wmma_bfloat", [8, 32, 16]),
        ("wmma_tf32", [16, 16, 8]),
        ("wmma_double", [8, 8, 4]),
        ("wmma_bytes", [16, 16, 16]),
        ("mma_tf32", [16, 8, 8]),
        ("mma_bytes", [16, 8, 32]),
        ("mma_float8", [16, 8, 32]),
        ("loaded_matrices", [16, 8, 16]),
    ];
    for module in [&*DEBUG, &compile("matrices.cu", "-lineinfo")] {
        for (kernel, shape) in kernels {
            let (mut run, expected) = (Run::new(module, kernel, 1, 32), product(shape));
            let report = run.monitor();
            assert_eq!((report.races, report.fault), (vec![], None), "{kernel}");
            assert_eq!(run.words(expected.len()), expected, "{kernel}");
            if let Some(gpu) = gpu() {
                let output = Run::on(gpu, module, kernel, 1, 32).output(expected.len());
                assert_eq!(output, expected, "{kernel}, on the GPU");
            }
        }
    }
}

#[test]
fn loading_a_tile_races_with_other_warps_only() {
    assert_eq!(Run::new(&DEBUG, "unfinished_tile", 1, 32).monitor().races, []);
    let races = Run::new(&DEBUG, "unfinished_tile", 1, 64).monitor().races;
    assert!(!races.is_empty());
    for race in races {
        let mut labels = race.accesses.map(|access| label(&access.location));
        labels.sort();
        assert_eq!(
            (labels.join(", ").as_str(), race.relation),
            ("fill, load", Relation::SameBlock)
        );
    }
}
