use crate::print::check;
use ldls_syntax::ast::Span;
use ldls_syntax::{Language, Options, Place, ProblemKind, TextProgram, Unit};
use std::path::{Path, PathBuf};

fn unit(files: &[(&str, &str)], include_dirs: &[&str], defines: &[&str]) -> Unit {
    let include_dirs: Vec<PathBuf> = include_dirs.iter().map(PathBuf::from).collect();
    let defines: Vec<String> = defines.iter().map(|define| define.to_string()).collect();
    let options = Options {
        compiler: &Default::default(),
        language: Language::Cuda,
        include_dirs: &include_dirs,
        defines: &defines,
        forced_includes: &[],
    };
    let read = |path: &Path| {
        files.iter().find(|(name, _)| path == Path::new(name)).map(|(_, text)| text.to_string())
    };
    Unit::new(Path::new(files[0].0), &read, options)
}

fn output(unit: &Unit) -> String {
    unit.chunks().iter().map(|chunk| chunk.text(chunk.whole())).collect::<Vec<_>>().join(" ")
}

fn expand(text: &str) -> String {
    let unit = unit(&[("a.cu", text)], &[], &[]);
    assert_eq!(unit.record().problems, []);
    output(&unit)
}

fn problems(text: &str) -> Vec<(ProblemKind, String)> {
    let unit = unit(&[("a.cu", text)], &[], &[]);
    unit.record().problems.iter().map(|problem| (problem.kind, problem.message.clone())).collect()
}

#[test]
fn macros_expand_as_the_standard_says() {
    check(
        r#"#define A B + A
        #define B A
        #define F(x) x * F(x)
        A F(F(1)) F ==> A + A 1 * F(1) * F(1 * F(1)) F

        #define CALL G
        #define G(a, b) [b a]
        CALL((1, 2),
        3) G(,) ==> [3 (1, 2)] []

        #define S(x) #x
        #define X(x) S(x)
        #define N 4
        S(N  + "a\n") X(N) ==> "N + \"a\\n\"" "4"

        #define P(a, b, c) a ## b ## c
        #define v12 ok
        #define N 4
        P(v, 1, 2) P(, N, ) P(N, , 1) P(+, =, ) P(,,) P(a b, c d, e) ==> ok 4 N1 += a bc de

        #define L(f, ...) p(f, ## __VA_ARGS__)
        #define O(a, rest...) a __VA_OPT__(+ g(rest))
        L(1) L(1, 2, 3) O(1) O(1, 2, 3) ==> p(1) p(1, 2, 3) 1 1 + g(2, 3)

        #define N 1
        #pragma push_macro("N")
        #undef N
        N
        #pragma pop_macro("N")
        N __COUNTER__ __COUNTER__ INT_MAX assert(x) ==> N 1 0 1 2147483647 assert(x)

        #define F(x) x
        F(a
        #ifdef F
        b
        #else
        c
        #endif
        ) ==> a b"#,
        expand,
    );
}

#[test]
fn conditions_choose_branches() {
    for (condition, holds) in [
        ("defined __CUDACC__ && defined(_OPENMP) && __CUDA_ARCH__ >= 800", true),
        ("-1 < 0u", false),
        ("(2 + 3 * 4 == 14) ? 1 << 2 >> 2 : 0", true),
        ("UNSET || 0 && 1 / 0", false),
        ("'a' == 97 and not false", true),
        ("__has_include(<vector>) && !__has_include(\"none.h\")", true),
        ("__has_feature(x)", false),
    ] {
        let text = format!(
            "#if 0\n#if 1\ndon't\n#else\n#endif\n#elif {condition}\nyes\n#else\nno\n#endif"
        );
        assert_eq!(expand(&text), if holds { "yes" } else { "no" }, "{condition}");
    }
}

#[test]
fn lines_are_spliced_anywhere() {
    assert_eq!(
        expand(
            "\u{feff}#def\\\r\nine Größe 1 \\  \n+\\\n+ // a\\\nb\rGrö\\\nße /* *\\\n/ R\"(a\")\""
        ),
        "1 ++ R\"(a\")\""
    );
}

#[test]
fn headers_are_searched_as_compilers_do() {
    let unit = unit(
        &[
            (
                "src/a.cu",
                "#include \"b.h\"\n#include \"../src/b.h\"\n#define H <c.h>\n#include H\n#include H\n#include <cuda_runtime.h>\n#include \"stdio.h\"\n#include \"gone.h\"\nf(N)",
            ),
            ("src/b.h", "#pragma once\nb"),
            ("inc/b.h", "wrong"),
            ("src/c.h", "wrong"),
            ("inc/c.h", "#ifndef C\n#define C\nc\n#endif"),
            ("inc/cuda_runtime.h", "wrong"),
        ],
        &["inc"],
        &["N", "f(x)=x + 2"],
    );
    assert_eq!(output(&unit), "b c 1 + 2");
    let record = unit.record();
    assert!(record.dependencies.contains(&"inc/gone.h".into()));
    let [problem] = &record.problems[..] else { panic!("{:?}", record.problems) };
    assert_eq!(problem.kind, ProblemKind::MissingHeader);
    assert!(problem.message.contains("gone.h"));
}

#[test]
fn tokens_map_back_to_where_they_were_written() {
    let text = "#define AT(p, i) p[i]\n#define N 4\n#define MAX(a, b) (a > b)\n#define TWO(q) AT(q, 2)\nint x = s[N] + AT(t, 1) + MAX(u[N], 0) + TWO(v) + INT_MAX;";
    let program = TextProgram::new("a.cu", text);
    let chunk = &program.unit().chunks()[0];
    let written = |expanded: &str| {
        let spans = (0..40).flat_map(|start| {
            (start..start + 12).map(move |end| Span { chunk: chunk.id(), start, end })
        });
        let span = spans.into_iter().find(|&span| chunk.text(span) == expanded).unwrap();
        let written = program.unit().locate(span).unwrap();
        let show = |place: &Place| &text[place.start as usize..place.end as usize];
        written.macro_calls.iter().chain([&written.place]).map(show).collect::<Vec<_>>()
    };
    assert_eq!(written("s[4]"), ["s[N]"]);
    assert_eq!(written("t[1]"), ["AT(t, 1)", "p[i]"]);
    assert_eq!(written("u[4]"), ["u[N]"]);
    assert_eq!(written("v[2]"), ["TWO(v)", "AT(q, 2)", "p[i]"]);
    assert_eq!(written("s[4] + t[1]"), ["s[N] + AT(t, 1)"]);
    assert_eq!(written("2147483647"), ["INT_MAX"]);
}

#[test]
fn mistakes_are_named() {
    for (text, kind, part) in [
        ("#if 1\n", ProblemKind::Preprocessor, "lacks its `#endif`"),
        ("#endif", ProblemKind::Preprocessor, "without `#if`"),
        ("#if 1 +\n#endif", ProblemKind::Preprocessor, "not an integer expression"),
        ("#error no way", ProblemKind::ErrorDirective, "no way"),
        ("#define F(a, b)\nF(1)", ProblemKind::Preprocessor, "takes 2 arguments"),
        ("#define F(a)\nF(1", ProblemKind::Preprocessor, "lacks its `)`"),
        ("#inclde <a>", ProblemKind::Preprocessor, "not a directive"),
        ("/* open", ProblemKind::Syntax, "never ends"),
        ("// ldls: block=0", ProblemKind::Annotation, "positive numbers"),
        ("// ldls: blok 64", ProblemKind::Annotation, "found `blok`"),
        ("// ldls: ignore[data-race", ProblemKind::Annotation, "lacks its `]`"),
    ] {
        let found = problems(text);
        assert!(
            matches!(&found[..], [(own, message)] if *own == kind && message.contains(part)),
            "{text}: {found:?}"
        );
    }
}

#[test]
fn runaway_input_stops_at_a_limit() {
    let doubling: String =
        (0..40).map(|level| format!("#define M{level} M{0} M{0}\n", level + 1)).collect();
    let pasting =
        format!("#define J(a) a##a\n#define D(a) J(a)\n{}x{}", "D(".repeat(60), ")".repeat(60));
    let nesting = format!("#define F(x) x\n{}{}", "F(".repeat(300), ")".repeat(300));
    for (text, part) in [
        ("#include \"a.cu\"".to_owned(), "includes nest"),
        (doubling + "#define M40\nM0", "tokens"),
        (pasting, "tokens"),
        (nesting, "macro calls nest"),
        (" ".repeat(ldls_syntax::limits::FILE_BYTES + 1), "larger than"),
    ] {
        let found = problems(&text);
        assert!(
            matches!(&found[..], [(ProblemKind::Limit, message)] if message.contains(part)),
            "{found:?}"
        );
    }
}
