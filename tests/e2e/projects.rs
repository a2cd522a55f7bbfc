//! Checks that take more than one file, and the facts that a project states.

use crate::support::Project;

const HEADER: (&str, &str) = ("noise.h", "int noise(int *seed);\nextern int calls;");
const MAIN: (&str, &str) = (
    "main.c",
    "#include \"noise.h\"
static int step(int x) { return x + 1; }
void fill(int *out, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) { int seed = step(i); out[i] = noise(&seed); }
}",
);

fn verdicts(files: &[(&str, &str)], arguments: &str) -> Vec<String> {
    Project::new(files).check(arguments).each("regions", "verdict")
}

#[test]
fn a_callee_in_another_file_is_followed_with_that_files_own_statics() {
    let source = "#include \"noise.h\"
static int step(int x) { static int last; return last += x; }
int noise(int *seed) { return step(*seed); }";
    let output = Project::new(&[HEADER, MAIN, ("lib/noise.c", source)]).check(".");
    assert_eq!(output.each("diagnostics", "object"), ["last"], "{output:#?}");
    assert_eq!(output.each("diagnostics", "file"), ["lib/noise.c"]);
    let pure = ("lib/noise.c", "int noise(int *seed) { return *seed *= 3; }");
    assert_eq!(verdicts(&[HEADER, MAIN, pure], "."), ["race-free"]);
}

#[test]
fn a_file_alone_finds_a_definition_only_beside_its_header_or_in_the_database() {
    let beside = ("noise.c", "#include \"noise.h\"\nint noise(int *seed) { return *seed; }");
    assert_eq!(verdicts(&[HEADER, MAIN, beside], "main.c"), ["race-free"]);
    let stranger = ("other.c", "int noise(int *seed) { return *seed; }");
    assert_eq!(verdicts(&[HEADER, MAIN, stranger], "main.c"), ["unknown"]);
    let database = r#"[{"directory": ".", "file": "other.c", "command": "cc -c other.c"}]"#;
    let files = [HEADER, MAIN, stranger, ("compile_commands.json", database)];
    assert_eq!(verdicts(&files, "main.c"), ["race-free"]);
}

#[test]
fn a_destructor_that_another_file_defaults_destroys_the_members() {
    let header = "extern int live;\nstruct Part { ~Part() { live--; } };\nstruct Whole { Part part; ~Whole(); };";
    let files = [
        ("whole.h", header),
        ("whole.cpp", "#include \"whole.h\"\nWhole::~Whole() = default;"),
        ("main.cpp", "#include \"whole.h\"\nvoid f() {\n#pragma omp parallel\n{ Whole whole; }\n}"),
    ];
    assert_eq!(verdicts(&files, "."), ["race"]);
}

#[test]
fn two_definitions_leave_the_call_unknown() {
    let one = ("a/noise.c", "int noise(int *seed) { return 1; }");
    let other = ("b/noise.c", "int noise(int *seed) { return 2; }");
    assert_eq!(verdicts(&[HEADER, MAIN, one, other], "."), ["unknown"]);
}

#[test]
fn two_files_see_one_global() {
    let source = "#include \"noise.h\"\nint calls;\nint noise(int *seed) { return calls; }";
    let main = "#include \"noise.h\"
void f(void) {
#pragma omp parallel
  { int seed = 0;
#pragma omp single nowait
    calls = 1;
    noise(&seed); }
}";
    assert_eq!(verdicts(&[HEADER, ("main.c", main), ("noise.c", source)], "."), ["race"]);
}

#[test]
fn a_kernel_gets_its_launch_from_another_file() {
    let kernel = ("kernel.cu", "__global__ void k(int *p) { p[threadIdx.x % 32] = threadIdx.x; }");
    for (threads, verdict) in [(32, "race-free"), (33, "race")] {
        let host =
            format!("__global__ void k(int *);\nvoid f(int *p) {{ k<<<1, {threads}>>>(p); }}");
        assert_eq!(verdicts(&[kernel, ("host.cu", &host)], "."), [verdict]);
    }
}

#[test]
fn a_headers_kernel_is_judged_by_the_files_that_launch_it() {
    let files = [
        (
            "k.cuh",
            "template <int N> __global__ void k(int *p) { p[threadIdx.x % N] = threadIdx.x; }",
        ),
        ("a.cu", "#include \"k.cuh\"\nvoid f(int *p) { k<32><<<1, 32>>>(p); }"),
        ("b.cu", "#include \"k.cuh\""),
    ];
    assert_eq!(verdicts(&files, "."), ["race-free"]);
}

#[test]
fn an_unseen_function_is_one_note_with_its_remedy_until_the_project_states_its_effects() {
    let source = "void scale(const float *from, float *to);
void f(const float *in, float *out, const int *order, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) { float x; scale(in, &x); scale(in + i, &x); out[order[i]] = x; }
}";
    let project = Project::new(&[("a.c", source), ("ldls.toml", "[assume]\ndistinct = ['order']")]);
    let output = project.check("a.c");
    assert_eq!(output.each("diagnostics", "code"), ["not-analyzed"], "{output:#?}");
    assert!(output.stdout.contains("under `[assume]` in ldls.toml"));
    project.write("ldls.toml", "[assume]\ndistinct = ['order']\npure = ['scale']");
    let output = project.check("a.c");
    assert_eq!(output.each("regions", "verdict"), ["race-free"]);
    let listed = &output.each("regions", "assumptions")[0];
    assert!(listed.contains("order has no duplicates") && listed.contains("scale touches only"));
}

#[test]
fn a_template_is_followed_into_the_file_that_defines_its_instances() {
    let header = "template <class T> struct Table { void put(float *p, int i); };
template <int STEP> void spread(float *p, int i);";
    let definitions = "#include \"table.h\"
template <class U> void Table<U>::put(float *p, int i) { p[i] = sizeof(U); }
template <> void Table<char>::put(float *p, int i) { p[0] = i; }
template <int N> void spread(float *p, int i) { p[i * N] = i; }
template <> void spread<3>(float *p, int i) { p[3] = i; }";
    for (call, verdict) in [
        ("Table<int>().put", "race-free"),
        ("Table<char>().put", "race"),
        ("spread<2>", "race-free"),
        ("spread<0>", "race"),
        ("spread<3>", "race"),
    ] {
        let user = format!(
            "#include \"table.h\"\nvoid f(float *p, int n) {{\n#pragma omp parallel for\n\
             for (int i = 0; i < n; i++) {call}(p, i); }}"
        );
        let files = [("table.h", header), ("table.cpp", definitions), ("user.cpp", &user)];
        assert_eq!(verdicts(&files, "user.cpp"), [verdict], "{call}");
    }
}

#[test]
fn a_headers_class_is_one_class_in_every_file() {
    let header = "struct Shape { int step; };
struct Pool { template <class F> static void each(int n, F work) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) work(i);
} typedef int Index; };
int place(const Shape &shape, int i);";
    // These names are types here alone, so the header's tokens are marked otherwise.
    let other = "#include \"pool.h\"\ntypedef int step, work;
int place(const Shape &shape, int i) { return (Pool::Index)i * shape.step; }";
    let user = "#include \"pool.h\"\nvoid f(int *p, int n) {\n#pragma omp parallel for
for (int i = 0; i < n; i++) p[place(Shape{2}, i)] = i;
Pool::each(n, [&](int i) { p[0] = i; }); }";
    let files = [("pool.h", header), ("pool.cpp", other), ("user.cpp", user)];
    let mut found = verdicts(&files, "user.cpp");
    found.sort();
    assert_eq!(found, ["race", "race-free"]);
}
