use crate::print::{body, check, file};
use ldls_syntax::ast::{Decl, StmtKind};
use ldls_syntax::{Program, TextProgram};

#[test]
fn clauses_are_split_into_modifiers_and_arguments() {
    check(
        "parallel for simd reduction(task, +: a, b[0:n]), private(i) nowait ==> #[parallel_for_simd reduction('task' '+' a, b<0:n>) private(i) nowait()]

        for schedule(monotonic: static, N / 2) ordered(2) linear(j: 2) ==> #[for schedule('monotonic' 'static' (8 Div 2)) ordered(2) linear(j : 2)]

        parallel default(none) if(parallel: n > 1) num_threads(a ? b : c) ==> #[parallel default('none' ) if('parallel' (n Gt 1)) num_threads((a ? b : c))]

        task depend(iterator(i = 0:n), in: a[i], m[1][:n][2]) ==> #[task depend('iterator' 'in' a[i], m[1]<:n><2:1>)]

        target teams distribute parallel for map(always, tofrom: s.a[1:]) ==> #[target_teams_distribute_parallel_for map('always' 'tofrom' s.a<1:>)]

        critical (name) hint(0) ==> #[critical critical(name) hint(0)]

        atomic read seq_cst ==> #[atomic read() seq_cst()]",
        |line| body("a.c", "#define N 8", &format!("#pragma omp {}\nx;", line.trim())).replace("x;", ""),
    );
}

#[test]
fn directives_govern_the_right_statements() {
    check(
        "if (a)
        #pragma omp atomic
        x++; else
        #pragma omp critical
        y++; ==> if a #[atomic]PostIncrement(x); else #[critical]PostIncrement(y);

        #pragma omp barrier
        #pragma omp ordered depend(sink: i - 1, j)
        #pragma omp ordered depend(source)
        #pragma omp target update to(a)
        #pragma omp cancel for
        #pragma omp flush(a)
        ==> #[barrier] #[ordered depend('sink' (i Sub 1), j)] #[ordered depend('source' )] #[target_update to(a)] #[cancel for()] #[flush flush(a)]

        #pragma omp sections
        { a();
        #pragma omp section
        b(); c(); } ==> #[sections]{#[section]a(); #[section]{b(); c();}}

        #define PRAGMA(text) _Pragma(#text)
        #define EACH(v) PRAGMA(omp parallel for private(v)) for (;;)
        #define TWICE(s) s s
        EACH(j) TWICE(_Pragma(\"omp barrier\")) ==> #[parallel_for private(j)]loop(||) #[barrier] #[barrier]",
        |code| body("a.c", "", code),
    );
    assert_eq!(
        file(
            "a.c",
            "int n;\n#pragma omp threadprivate(n)\n#pragma omp declare reduction(m : int : omp_out += omp_in) initializer(omp_priv = 0)\n"
        ),
        "n: i32; #[threadprivate threadprivate(n)] #[declare_reduction reduction('m' ) initializer()]"
    );
}

#[test]
fn malformed_directives_are_marked() {
    for line in [
        "parallel private(",
        "parallel private(a b)",
        "paralel",
        "parallel 3",
        "for reduction(+:a:b)",
        "",
        "task depend(in: )x(",
    ] {
        let program = TextProgram::new("a.c", &format!("void f() {{\n#pragma omp {line}\nx;\n}}"));
        let Decl::Function(function) = &program.openmp_items()[0].decl else { panic!("{line}") };
        let StmtKind::Block(body) = &function.body.as_ref().unwrap().kind else { panic!("{line}") };
        assert!(
            matches!(&body[0].kind, StmtKind::Omp { directive, .. } if directive.is_malformed),
            "{line}"
        );
        assert!(function.syntax_error.is_some(), "{line}");
    }
}
