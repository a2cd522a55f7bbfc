use ldls_syntax::ast::Decl;
use ldls_syntax::{ProblemKind, Program, TextProgram};

/// The kernels that were parsed with no error.
fn sound_kernels(text: &str) -> Vec<String> {
    let kernels = TextProgram::new("a.cu", text).kernels();
    let name = |decl: &Decl| match decl {
        Decl::Function(function) if function.syntax_error.is_none() => {
            Some(function.name.segments[0].name.to_string())
        }
        _ => None,
    };
    kernels.iter().filter_map(|item| name(&item.decl)).collect()
}

fn errors(text: &str) -> Vec<(ProblemKind, String)> {
    let program = TextProgram::new("a.cu", text);
    let errors = (0..program.unit().chunks().len()).flat_map(|index| &program.parsed(index).errors);
    errors.map(|error| (error.kind, error.message.clone())).collect()
}

#[test]
fn damage_stays_in_the_function_that_is_being_typed() {
    for broken in [
        "__global__ void b(int *p) { if (p) { p[0] = 1; }",
        "__global__ void b(int *p) { p[0] = 1; } p[1] = 2; }",
        "__global__ void b(int *p) { p[0 = 1; }",
        "__global__ void b(int *p) { p[0] = 1 }",
        "__global__ void b(int *p) { g(p, ; }",
        "__global__ void b(int *p { p[0] = 1; }",
        "__global__ void b(int *p,",
        "__global__ void b(int *p)",
        "__global__ void b(int *p) { \"open\n }",
    ] {
        let text = format!(
            "__global__ void a() {{}}\n{broken}\n// ldls: block=2\n__global__ void c() {{}}\nint d() {{}}\n"
        );
        assert_eq!(sound_kernels(&text), ["a", "c"], "{broken}");
        let program = TextProgram::new("a.cu", &text);
        let names = program.unit().chunks().iter().flat_map(|chunk| chunk.kernel_names());
        assert_eq!(
            names.map(|span| program.text(span)).collect::<Vec<_>>(),
            ["a", "b", "c"],
            "{broken}"
        );
        assert!(!errors(&text).is_empty(), "{broken}");
    }
}

#[test]
fn bad_annotations_cost_no_code() {
    for (text, part) in [
        ("// ldls: assume n >\n__global__ void k(int n) {}", "is not a condition"),
        ("// ldls: blocks=2\n__global__ void k(int n) {}", "`blocks` is not"),
        ("// ldls: block=2\nint x;\n__global__ void k(int n) {}", "has no effect"),
    ] {
        assert!(
            matches!(&errors(text)[..], [(ProblemKind::Annotation, message)] if message.contains(part)),
            "{text}"
        );
        assert_eq!(sound_kernels(text), ["k"]);
    }
}

#[test]
fn deep_nesting_is_refused_and_overflows_no_stack() {
    let deep = |open: &str, middle: &str, close: &str| {
        format!("{}{middle}{}", open.repeat(20_000), close.repeat(20_000))
    };
    let bodies = [
        deep("(", "1", ")"),
        deep("{", "", "}"),
        deep("1 + ", "1", ""),
        deep("if (a) b; else ", "c", ""),
        deep("sizeof(", "1", ")"),
        deep("n::A<", "int", ">") + " x",
        deep("case 1: ", "", ""),
        format!("int {}", deep("*", "p", "")),
        format!("sizeof(int {})", deep("*", "", "")),
    ];
    let check = move || {
        for body in bodies {
            let text = format!("__global__ void k() {{ {body}; }}");
            let is_flat = body.starts_with("case");
            assert_eq!(sound_kernels(&text).len(), usize::from(is_flat), "{}", &body[..20]);
        }
    };
    std::thread::Builder::new().stack_size(16 << 20).spawn(check).unwrap().join().unwrap();
}

#[test]
fn mutated_input_is_survived() {
    for (_, corpus) in crate::mutate::CORPORA {
        for seed in 0..300 {
            let (name, text) = crate::mutate::input(corpus, seed);
            crate::mutate::exercise(name, &text);
        }
    }
}

#[test]
fn the_queries_find_landmarks_in_raw_text() {
    use ldls_syntax::Landmark::{Directive, Kernel, Launch};
    let text = "__global__ void a() {}\nvoid __global__ b();\ntemplate <int N> static void __global__ c() {}
        void d() {\n#pragma unroll\n#pragma omp parallel\nc<1><<<1, 2>>>(); }";
    let found: Vec<_> =
        ldls_syntax::outline(text).into_iter().map(|(kind, name)| (kind, &text[name])).collect();
    assert_eq!(
        found,
        [(Kernel, "a"), (Kernel, "c"), (Directive, "omp parallel"), (Launch, "c<1>")]
    );
}

#[test]
fn a_huge_table_is_declared_without_its_values() {
    let text = format!("__constant__ int table[] = {{{}}}, last = 1;", "1,".repeat(300_000));
    assert_eq!(
        crate::print::file("a.cu", &text),
        "constant table: []i32 = Unknown; constant last: i32 = 1;"
    );
}
