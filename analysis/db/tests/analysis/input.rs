//! Files as people save them, half-typed code, and input past the limits.

use crate::{check, host, verdicts};
use ldls_analysis::{Columns, Position, ProblemKind, Severity, Verdict};
use std::path::Path;

const CUDA: &str = r#"#define TILE 32
#define EACH(i, n) for (int i = 0; i < (n); ++i)
namespace demo {
template <class T> struct View { T *data; __device__ T &operator[](int i) const { return data[i]; } };
// ldls: block=32 grid=1
template <class T> __global__ void turn(View<T> v, int n) {
  __shared__ T s[TILE]; /* één */
  EACH(i, n) { s[threadIdx.x] = v[threadIdx.x]; __syncthreads(); v[threadIdx.x] = s[31 - threadIdx.x]; }
}
}
int main() { demo::turn<float><<<1, TILE>>>({new float[32]}, 2); }
"#;

const OPENMP: &str = "double f(int n, double *a) {
  double sum = 0; int j;
#pragma omp parallel reduction(+: sum)
  {
#pragma omp for schedule(static, 2) nowait
    for (int i = 0; i < n; i++) for (j = 0; j < 2; j++) sum += a[i];
  }
  return sum;
}
";

#[test]
fn every_prefix_is_survived_and_no_half_typed_region_is_proved() {
    for (name, text, first, last) in
        [("a.cu", CUDA, "__global__", "\n}\n}"), ("a.c", OPENMP, "parallel", "sum;\n}")]
    {
        let open = text.find(first).unwrap() + first.len()..=text.find(last).unwrap() + 1;
        let mut host = host(&[]);
        for end in (0..=text.len()).filter(|&end| text.is_char_boundary(end)) {
            host.set_file(Path::new(name), &text[..end]);
            let report = host.snapshot().check(Path::new(name)).unwrap();
            assert!(!format!("{report:?}").contains("a bug in ldls"), "{}", &text[..end]);
            if open.contains(&end) {
                assert!(
                    !report.regions.is_empty() && !report.problems.is_empty(),
                    "{}",
                    &text[..end]
                );
                assert!(
                    report.regions.iter().all(|region| region.verdict != Verdict::RaceFree),
                    "{}",
                    &text[..end]
                );
            }
        }
        assert_eq!(host.snapshot().check(Path::new(name)).unwrap(), check(name, text));
    }
}

#[test]
fn a_syntax_error_costs_only_its_own_region() {
    let report = check(
        "a.cu",
        "__global__ void a(int *p) { p[0] = ; }\n__global__ void b() {}\n__global__ void c(int ) ) {}",
    );
    assert_eq!(
        verdicts(&report),
        [("a", Verdict::Unknown), ("b", Verdict::RaceFree), ("c", Verdict::Unknown)]
    );
    assert!(report.regions[0].reason.as_ref().unwrap().starts_with("syntax error"));
    let problems = report
        .problems
        .iter()
        .map(|problem| (problem.kind, problem.severity, problem.location.line_number()));
    assert!(problems.eq([1, 3].map(|line| (ProblemKind::Syntax, Severity::Warning, line))));
}

#[test]
fn places_are_right_however_the_file_was_saved() {
    for newline in ["\n", "\r\n", "\r"] {
        let text = "\u{feff}// ldls: block=2\n__glo\\\nbal__ void größe(int *π) {\n\t/* 𝄞 */ π[\\\n0] = threadIdx.x;\n}".replace('\n', newline);
        let report = check("with space.cu", &text);
        assert_eq!(verdicts(&report), [("größe", Verdict::Race)]);
        let place = &report.diagnostics[0].finding.accesses[0].place;
        assert_eq!(place.text(), format!("π[\\{newline}0]"));
        for (columns, column) in [(Columns::Utf8, 12), (Columns::Utf16, 10), (Columns::Chars, 9)] {
            assert_eq!(place.start_position(columns), Position { line: 3, column });
        }
    }
}

#[test]
fn past_a_limit_every_region_is_unknown() {
    let text = "__global__ void a() {}\n#include \"loop.h\"\n__global__ void b() {}";
    let report = host(&[("a.cu", text), ("loop.h", "#include \"loop.h\"")])
        .snapshot()
        .check(Path::new("a.cu"))
        .unwrap();
    assert_eq!(verdicts(&report), [("a", Verdict::Unknown), ("b", Verdict::Unknown)]);
    assert_eq!(
        (report.problems[0].kind, report.problems[0].severity),
        (ProblemKind::Limit, Severity::Error)
    );
}

#[test]
fn nesting_overflows_no_stack_on_either_side_of_the_limit() {
    for (open, middle, close) in [
        ("(", "1", ")"),
        ("{", "", "}"),
        ("n + ", "1", ""),
        ("if (n) ", "", ""),
        ("p[", "0", "]"),
        ("-~", "n", ""),
    ] {
        for (depth, is_refused) in [(450, false), (5000, true)] {
            let report = check(
                "a.cu",
                &format!(
                    "__global__ void k(int *p, int n) {{ {}{middle}{}; }}",
                    open.repeat(depth),
                    close.repeat(depth)
                ),
            );
            assert_eq!(
                report.problems.iter().any(|problem| problem.kind == ProblemKind::Limit),
                is_refused,
                "{open}"
            );
            assert!(!is_refused || report.regions[0].verdict == Verdict::Unknown, "{open}");
        }
    }
}

#[test]
fn generated_code_that_outgrows_the_budgets_is_never_proved() {
    let repeated = |count, line: &dyn Fn(u32) -> String| (0..count).map(line).collect::<String>();
    let structs = repeated(40, &|n| format!("struct S{} {{ S{n} a, b; }};\n", n + 1));
    let locks = repeated(300, &|n| {
        format!(
            "while (atomicCAS(p + {n}, 0, 1)); __threadfence(); p[999]++; __threadfence(); atomicExch(p + {n}, 0);\n"
        )
    });
    let branches = repeated(3000, &|n| format!("if (p[threadIdx.x + {n}]) x += {n};\n"));
    for text in [
        format!("struct S0 {{ int x; }}; {structs} __global__ void k(S40 s) {{}}"),
        format!("__global__ void k(int *p) {{ {locks} p[999] = 0; }}"),
        format!("__global__ void k(int *p) {{ int x = 0; {branches} p[x] = 1; }}"),
    ] {
        let report = check("a.cu", &text.replace("__global__", "\n// ldls: block=64\n__global__"));
        assert!(!format!("{report:?}").contains("a bug in ldls"));
        assert_ne!(report.regions[0].verdict, Verdict::RaceFree);
    }
}

#[test]
fn a_region_is_reported_wherever_in_a_host_loop_the_steps_run_out() {
    for length in (24_000..48_000).step_by(4_000) {
        let text = format!(
            "void work(int *a) {{\n#pragma omp parallel\na[0]++; }}\nint total;\n\
             int main(int n) {{ int a[1]; for (int i = 1; i == 1 || i < n; i *= 2) {{ {} work(a); }} }}",
            "total++;".repeat(length)
        );
        assert_eq!(
            verdicts(&check("a.c", &text)),
            [("work: omp parallel", Verdict::Race)],
            "{length}"
        );
    }
}

#[test]
fn the_instances_of_a_large_kernel_share_one_budget() {
    let launches: String = (0..200).map(|n| format!("k<{n}><<<1, 32>>>(a);")).collect();
    let body = "x += N;".repeat(10_000);
    let text = format!(
        "template <int N> __global__ void k(int *a) {{ int x = 0; {body} a[threadIdx.x] = x; }}
         void host(int *a) {{ {launches} }}"
    );
    let report = check("a.cu", &text);
    let verdicts = verdicts(&report);
    assert_eq!(
        [verdicts[0], verdicts[199]],
        [("k<0>", Verdict::RaceFree), ("k<199>", Verdict::Unknown)]
    );
}
