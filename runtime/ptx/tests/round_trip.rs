//! Parsing, editing and printing.

use std::process::Command;

use ldls_ptx::{Operand, Statement, parse, parse_statements};
use ldls_toolchain::Nvcc;
use proptest::prelude::*;

const SOURCE: &str = r#"
#include <cstdio>
__device__ int table[3] = {1, 2, 3};
__device__ int *middle = table + 1;
__managed__ double scale = 0.5;
__device__ __noinline__ float twice(float x) { return 2 * x; }
__device__ float (*operation)(float) = twice;
__device__ __forceinline__ void put(float *cell, float value) { *cell = value; }
__global__ __launch_bounds__(256) void kernel(float4 *data, cudaTextureObject_t texture) {
  extern __shared__ float cells[];
  printf("%d\n", *middle);
  asm volatile("{ .reg .pred p; again: setp.eq.u32 p, %0, (1 << 4) + 1; @p bra again; }" ::"r"(threadIdx.x));
  put(cells, operation(__shfl_down_sync(~0u, data->x, 1)) * scale);
  data[1] = tex2D<float4>(texture, cells[1], -1.0f);
}
"#;

const SMALL: &str = r#".version 8.0
.target sm_80, debug
.address_size 64
.global .align 8 .u64 pointer[2] = {generic(pointer)+8, -1};
.visible .entry kernel(.param .u32 n, .param .align 8 .b8 pair[16]) .maxntid 64, 1, 1 {
  .reg .b32 %r<3>, other;
  .loc 1 7 3
  { @!%p ld.shared::cta.v2.f32 {%f1, _}, [%r1+-8]; }
  list: .branchtargets done, done;
  shfl.sync.up.b32 %r1|%p, 0f3F800000, 1.5e-3, 0x1f, -1;
done:
  ret;
}
.file 1 "caf\303\251.cu"
"#;

#[test]
fn what_nvcc_writes_prints_as_ptx_that_ptxas_accepts() {
    let (nvcc, folder) = (Nvcc::find(None).unwrap(), tempfile::tempdir().unwrap());
    let succeeds = |command: &mut Command| {
        let output = command.current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    std::fs::write(folder.path().join("source.cu"), SOURCE).unwrap();
    for mode in ["-G", "-lineinfo"] {
        succeeds(Command::new(nvcc.path()).args(["-ptx", "-arch=sm_80", mode, "source.cu"]));
        let module =
            parse(&std::fs::read_to_string(folder.path().join("source.ptx")).unwrap()).unwrap();
        let mut locs = module
            .kernels()
            .flat_map(|kernel| kernel.instructions())
            .filter_map(|it| it.loc.as_ref());
        assert!(
            locs.any(
                |loc| loc.line == 8 && loc.inlined_at.as_ref().is_some_and(|call| call.line == 13)
            ),
            "{mode}"
        );
        let printed = module.to_string();
        assert_eq!(parse(&printed).unwrap().functions, module.functions);
        std::fs::write(folder.path().join("printed.ptx"), printed).unwrap();
        succeeds(Command::new(nvcc.ptxas()).args(["-arch=sm_80", "printed.ptx"]));
    }
}

#[test]
fn the_tree_can_be_read_and_edited() {
    let mut module = parse(SMALL).unwrap();
    assert_eq!((module.files[&1].as_str(), module.variables[0].size()), ("café.cu", 16));
    let kernel = module.function_mut("kernel").unwrap();
    assert_eq!(kernel.param_layout(), (vec![0, 8], 24));
    let load = kernel.instructions().next().unwrap();
    assert_eq!(
        (load.space(), load.vector(), load.loc.as_ref().unwrap().line),
        (Some(ldls_ptx::Space::Shared), 2, 7)
    );
    assert_eq!(load.operands[1], Operand::Address { base: Some("%r1".into()), offset: -8 });
    kernel.rewrite(|instruction| match instruction.opcode.as_str() {
        "ld" => parse_statements("membar.gl; bar.sync 0;").unwrap(),
        _ => vec![Statement::Instruction(instruction)],
    });
    let opcodes: Vec<&str> =
        kernel.instructions().map(|instruction| instruction.opcode.as_str()).collect();
    assert_eq!(opcodes, ["membar", "bar", "shfl", "ret"]);
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let error = |text: &str| parse(text).unwrap_err().to_string();
    assert_eq!(error("hello"), "line 1 of the PTX: expected `.version`, found `hello`");
    assert_eq!(
        error(&SMALL.replace(".b32 %r", ".b33 %r")),
        "line 6 of the PTX: `.b33` is not a type"
    );
    assert!(error(&SMALL.replace("size 64", "size 32")).contains("64-bit"));
    for opener in ["{", "mov (", "mov [", "mov -"] {
        let repeated = opener[opener.len() - 1..].repeat(100_000);
        assert!(
            error(&format!(".version 8.0 .entry k {{ {opener}{repeated}"))
                .contains("nest more than")
        );
    }
}

#[test]
fn calls_inlined_at_places_with_no_line_survive_printing() {
    let text = ".version 8.0 .target sm_80 .address_size 64 .entry k() {
        .loc 1 30 0
        .loc 3 0 0, function_name f, inlined_at 1 30 0
        .loc 3 0 0, function_name g, inlined_at 3 0 0
        ret; }";
    let printed = parse(text).unwrap().to_string();
    assert_eq!(printed.matches(".loc 3 0 0").count(), 2, "{printed}");
    assert_eq!(parse(&printed).unwrap().to_string(), printed);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn whatever_parses_prints_and_parses_again(cuts in prop::collection::vec((0..SMALL.len(), 0..6usize, 0..SMALL.len(), 0..6usize), 1..3)) {
        let mut text = SMALL.to_owned();
        for (at, removed, from, inserted) in cuts {
            let at = at.min(text.len());
            text.replace_range(at..text.len().min(at + removed), &SMALL[from..SMALL.len().min(from + inserted)]);
        }
        if let Ok(module) = parse(&text) {
            let printed = module.to_string();
            prop_assert_eq!(parse(&printed).map(|again| again.to_string()), Ok(printed));
        }
    }
}
