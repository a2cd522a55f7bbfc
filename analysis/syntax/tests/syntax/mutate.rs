//! Seeded mutations of well-formed text, for the quick test and for the `fuzz` example.

use ldls_syntax::walk::Node;
use ldls_syntax::{Program, TextProgram};

pub const CORPORA: [(&str, &[&str]); 3] =
    [("preprocessor", &PREPROCESSOR), ("pragma", &PRAGMA), ("parser", &PARSER)];

const PREPROCESSOR: [&str; 6] = [
    "#define F(a, b) a ## b #a F(b, a)\n#define G F\n#define N (1 << 4)\nint G(x, N) = F(, y) + G;\n#undef N\n",
    "#define V(a, ...) g(a, ## __VA_ARGS__) __VA_OPT__(, a ## __VA_ARGS__)\n#define W(r...) V(r)\nW(1) W(V(2, 3), (4, 5))\n",
    "#if defined(N) && N > 0x1u ? -1 / 0 : '\\x41' % 3 << 70\n#elif __has_include(<a.h>) || !defined G\n#ifdef F\n#error x\n#else\n#endif\n#endif\n",
    "#pragma once\n#define H \"a.cu\"\n#include H\n#include <stdbool.h>\n#pragma push_macro(\"H\")\n#pragma pop_macro(\"H\")\n",
    "#define P(x) _Pragma(#x)\nvoid f() { P(omp parallel for) __pragma(omp barrier) __LINE__ __COUNTER__; }\n",
    "// ldls: block=1,2 n=é\r\n/* ldls: assume n > \\\r\n1 */ __global__ void k(int n) { // ldls: ignore[data-race] x\n u8\"\\\"é\" R\"d(a)d\" L'\\0' 1'0e+f; }\n",
];

const PRAGMA: [&str; 4] = [
    "void f() {\n#pragma omp parallel for simd reduction(task, +: a, b[0:n][:2]), private(i) schedule(monotonic: static, n / 2) linear(j: 2) if(parallel: a ? b : c)\nfor (;;) x++;\n}\n",
    "void f() {\n#pragma omp task depend(iterator(i = 0:n), in: a[i]) default(none)\n{\n#pragma omp ordered depend(sink: i - 1, j)\n#pragma omp flush(a, b)\n}\n#pragma omp critical (n)\nif (a) b; else\n#pragma omp atomic capture\nv = x++;\n}\n",
    "void f() {\n#pragma omp target teams distribute map(always, to: s.a[1:]) aligned(p: 8)\nfor (;;)\n#pragma omp parallel sections\n{ a();\n#pragma omp section\nb();\n#pragma omp cancel sections\n}\n#pragma omp target enter data map(to: a)\n}\n",
    "#pragma omp declare reduction(m : int : omp_out += omp_in) initializer(omp_priv = 0)\nstruct S { static int n;\n#pragma omp threadprivate(n)\n};\n#pragma omp end declare target\n",
];

const PARSER: [&str; 4] = [
    "template <class T, int N = 2, class... R> struct __align__(8) S final : public B<T> { S() : a{1} {} ~S(); operator T *() const; T &operator[](int); friend S operator<(S, S) {} unsigned b : 3; enum class E : char { A = 1 }; };\n",
    "namespace n { extern \"C\" { __global__ void __launch_bounds__(4) k(float (*p)[3], ...) { extern __shared__ int s[]; auto g = [&, y = 1](int i) -> int { return (T)*p + sizeof(x) * f<N>(i); }; k<int><<<1, dim3(2)>>>(p); } } }\n",
    "void f() { switch (int v = g()) { case 1: l: break; } for (auto &[a, b] : c) do ; while (a = 1, b); asm volatile(\"a\" : \"=r\"(x) :: \"memory\"); try { delete[] new (p) T *[n]; } catch (...) { throw; } va_arg(l, int *); sizeof...(r); }\n",
    "typedef struct { union { int i; }; } A, *P; using namespace std; using U = decltype(a)::b; static_assert(1, \"\"); int old(a, b) _Atomic(int) *a; { return (A){.i = ({ 1; })}; } template void k<int>();\n",
];

struct Random(u64);

impl Random {
    /// SplitMix64
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }
}

/// Words, and single other characters.
fn pieces(text: &str) -> Vec<&str> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let mut rest = text;
    std::iter::from_fn(|| {
        let word = rest.find(|c| !is_word(c)).unwrap_or(rest.len());
        let (piece, after) = rest.split_at(word.max(rest.chars().next()?.len_utf8()));
        rest = after;
        Some(piece)
    })
    .collect()
}

/// A file's name and text.
pub fn input(corpus: &[&str], seed: u64) -> (&'static str, String) {
    let mut random = Random(seed.wrapping_mul(0x2545_f491_4f6c_dd1d));
    let mut text: Vec<&str> =
        (0..=random.below(2)).flat_map(|_| pieces(corpus[random.below(corpus.len())])).collect();
    for _ in 0..=random.below(8) {
        let donors =
            if random.below(4) == 0 { CORPORA[random.below(CORPORA.len())].1 } else { corpus };
        let donor = pieces(donors[random.below(donors.len())]);
        let (at, from) = (random.below(text.len() + 1), random.below(donor.len()));
        let removed = [0, 1, 1, 3, 12, usize::MAX / 2][random.below(6)];
        let added = donor[from..].iter().copied().take([0, 1, 1, 2, 4, 16][random.below(6)]);
        let repeats = if random.below(50) == 0 { 40 } else { 1 };
        text.splice(
            at..text.len().min(at + removed),
            std::iter::repeat_n(added, repeats).flatten(),
        );
    }
    (["a.cu", "a.c"][random.below(2)], text.concat())
}

/// Parses all of `text`, and checks that every place that comes out lies in it.
pub fn exercise(name: &str, text: &str) {
    let program = TextProgram::new(name, text);
    let unit = program.unit();
    let mut places: Vec<_> = unit.record().problems.iter().map(|problem| problem.place).collect();
    places.extend(unit.record().ignores.iter().flat_map(|ignore| [ignore.place, ignore.target]));
    // An input that includes itself up to the limit has the same chunks over and over.
    for (index, chunk) in unit.chunks().iter().enumerate().take(100) {
        let parsed = program.parsed(index);
        let nodes = parsed
            .items
            .iter()
            .flat_map(|item| Node::of_decl(&item.decl))
            .flat_map(Node::descendants);
        let spans = nodes.map(Node::span).chain(parsed.errors.iter().map(|error| error.span));
        for span in spans.chain(chunk.kernel_names()).chain(chunk.parallel_directives()) {
            let written = unit.locate(span).expect("the span is this unit's");
            places.extend(written.macro_calls.into_iter().chain([written.place]));
        }
    }
    program.declarations("f");
    for place in places {
        assert!(text.get(place.start as usize..place.end as usize).is_some(), "{place:?}");
    }
}
