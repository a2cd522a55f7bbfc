use crate::print::{body, check, file};
use ldls_syntax::{Program, TextProgram};

const PRELUDE: &str = "typedef float real; struct Vec {}; template <int N> int f(int); template <class T> struct Box {};";

fn cuda(code: &str) -> String {
    body("a.cu", PRELUDE, code)
}

#[test]
fn casts_and_parenthesised_values_are_told_apart() {
    check(
        "y = (n) * x + (a) - 1 + ((a) & b); ==> (y = ((((n Mul x) Add a) Sub 1) Add (a BitAnd b)));

        y = (real) * x + (real) - 1 + (size_t) & b; ==> (y = (((Deref(x) as real) Add (Negate(1) as real)) Add (AddressOf(b) as size_t)));

        (g)(x); y = (real)(x) * 2; ==> g(x); (y = ((x as real) Mul 2));

        y = (a[i]) * (g(x)) - (real(x)) * (float(z)) - 1; ==> (y = (((a[i] Mul g(x)) Sub (real(x) Mul (z as f32))) Sub 1));

        y = (Unseen *) & x; z = (Handle)(size_t)p; ==> (y = (AddressOf(x) as *Unseen)); (z = ((p as size_t) as Handle));

        int real = 2; y = (real) * x; ==> real: i32 = 2; (y = (real Mul x));

        y = (float (*)[N]) p; z = (unsigned long long)(a) << 2; ==> (y = (p as *[N]f32)); (z = ((a as u64) Shl 2));

        y = sizeof(x) * 2 + sizeof(real) * n + sizeof(a[0]) - sizeof *p + sizeof(int[4]);
        ==> (y = (((((sizeof(x) Mul 2) Add (sizeof(type real) Mul n)) Add sizeof(a[0])) Sub sizeof(Deref(p))) Add sizeof(type [4]i32)));

        y = static_cast<const real *>(p)[unsigned(i)]; z = Vec{1, 2}; ==> (y = (p as *const real)[(i as u32)]); (z = ({1, 2} as Vec));

        y = (float)a[i]++ * (int)-b.c; ==> (y = ((PostIncrement(a[i]) as f32) Mul (Negate(b.c) as i32)));",
        cuda,
    );
    assert_eq!(body("a.c", "double a, delta_t;", "y = (delta_t) * x;"), "(y = (delta_t Mul x));");
}

#[test]
fn declarations_and_expressions_are_told_apart() {
    check(
        "real * p; Unseen * q = 0, & r = *q; ==> p: *real; q: *Unseen = 0; r: &Unseen = Deref(q);

        int a; a * b; ok && g(x); ==> a: i32; (a Mul b); (ok And g(x));

        dim3 grid(n), block(a * b, c); Vec v(real(x)); int g(real); ==> grid: dim3 = {n}; block: dim3 = {(a Mul b), c}; v: Vec = {real(x)}; fn g(: real) i32;

        g(x); g(*p); g(a[i]) = 1; g(*p)[0] = 2; ==> g(x); g(Deref(p)); (g(a[i]) = 1); (g(Deref(p))[0] = 2);

        real (*rows)[N] = p; int (*call)(int); float (&r)[2] = a; ==> rows: *[N]real = p; call: *function; r: &[2]f32 = a;

        extern __shared__ __align__(8) volatile unsigned char s[]; static const real *const __restrict__ t[2][3];
        ==> extern shared s: []volatile u8 align 8; static t: [2][3]const *const real;

        auto [a, b] = g(); for (const auto &v : all) v++; ==> a,b: auto = g(); for v: &const auto in all PostIncrement(v);

        union { int i; float x; }; typedef struct { int a; } S; ==> union _ {i: i32; x: f32;} : _; struct _ {a: i32;} type S = _;",
        cuda,
    );
}

#[test]
fn templates_and_comparisons_are_told_apart() {
    check(
        "y = f<N>(x) + f<(N > 2)>(x) + f<N / 2>(x); ==> (y = ((f<N>(x) Add f<(N Gt 2)>(x)) Add f<(N Div 2)>(x)));

        int size; y = size<0>(x); ==> size: i32; (y = size<0>(x));

        int a; y = a < b > c; g(a < b, c > (d)); ==> a: i32; (y = ((a Lt b) Gt c)); g((a Lt b), (c Gt d));

        if (t.x < n >> 1 && i < m >> 2) g(p.x < q.x, p.y > q.y); ==> if ((t.x Lt (n Shr 1)) And (i Lt (m Shr 2))) g((p.x Lt q.x), (p.y Gt q.y));

        std::vector<std::vector<Box<int>>> v(n); ==> v: std::vector<std::vector<type Box<type i32>>> = {n};

        typedef cub::BlockReduce<T, 128> R; __shared__ typename R::TempStorage s; y = R(s).Sum(x);
        ==> type R = cub::BlockReduce<T, 128>; shared s: R::TempStorage; (y = R(s).Sum(x));

        auto t = cg::tiled_partition<32>(b); t.template get<0>(); p->at<real>(i); ==> t: auto = cg::tiled_partition<32>(b); t.get<0>(); p->at<type real>(i);

        k<real, 4><<<g, dim3(a, b), n >> 2>>>(p); k << <1, 2 >> > (); ==> k<type real, 4><<<g, dim3(a, b), (n Shr 2)>>>(p); k<<<1, 2>>>();",
        cuda,
    );
}

#[test]
fn operators_bind_as_in_c() {
    check(
        "a = b = c ? d : e ? g : h; ==> (a = (b = (c ? d : (e ? g : h))));

        y = -a++ + *p++ + !b-- - ++*p + ++a[i] + -*q++; ==> (y = (((((Negate(PostIncrement(a)) Add Deref(PostIncrement(p))) Add Not(PostDecrement(b)))
        Sub PreIncrement(Deref(p))) Add PreIncrement(a[i])) Add Negate(Deref(PostIncrement(q)))));

        y = (a = b + 1, c += 2, d); (a = b, c); ==> (y = ((a = (b Add 1)), ((c Add= 2), d))); ((a = b), c);

        y = (a = b * c + d) + (a <<= b ? c : d); ==> (y = ((a = ((b Mul c) Add d)) Add (a Shl= (b ? c : d))));

        y = a | b ^ c & d == e < g << h + i * j; ==> (y = (a BitOr (b BitXor (c BitAnd (d Eq (e Lt (g Shl (h Add (i Mul j)))))))));

        y = a or not b and c; c ? a = 1 : b = 2; ==> (y = (a Or (Not(b) And c))); (c ? (a = 1) : (b = 2));

        ++a * b; y = &a[i].b->c + (*p)++; a[i, j] >>= 1; ==> (PreIncrement(a) Mul b); (y = (AddressOf(a[i].b->c) Add PostIncrement(Deref(p)))); (a[(i, j)] Shr= 1);

        for (i = 0, j = 1; i < n; i++, j = j * 2) ; while (i = g(), i) ; ==> loop(((i = 0), (j = 1));|(i Lt n)|(PostIncrement(i), (j = (j Mul 2)))) Empty; loop(|((i = g()), i)|) Empty;

        g(0x80000000, 2147483648, 1'000u, 010, 0b11, 1e2f, .5, 0x1p4, '\\n', 3ull, NULL, \"a\" PRIu8 \"b\");
        ==> g(2147483648u32, 2147483648i64, 1000u32, 8, 3, 100f32, 0.5f64, 16f64, 10i8, 3u64, Null, String);

        p = new real *[n]; q = new (s) Vec(1); r = new int[n][4]; delete[] p; ==> (p = new() *real x n()); (q = new(s) Vec(1)); (r = new() [4]i32 x n()); delete p;",
        cuda,
    );
}

#[test]
fn statements_keep_their_structure() {
    check(
        r#"switch (x) { case 1: case 2: a++; break; default: done: b++; } goto done;
        ==> switch x {case 1: case 2: PostIncrement(a); Break; case: Label("done"); PostIncrement(b);} Goto("done");

        if constexpr (N > 1) a(); else if (int v = g()) b(); ==> if (N Gt 1) a(); else {v: i32 = g(); if v b();}

        #pragma unroll 4
        for (int i = 0; i < n; ++i) do a(); while (0); ==> loop(i: i32 = 0;|(i Lt n)|PreIncrement(i)) do a(); while 0

        asm volatile("ld.u32 %0, " "[%1];\n" : "=r"(v) : "l"(p + 1) : "memory"); asm("bar.sync 0;" ::: "memory"); __asm__("a" :: "r"(x));
        ==> asm("ld.u32 %0, [%1];\n" | =r v | l (p Add 1)) asm("bar.sync 0;" | | ) asm("a" | | r x)

        auto g = [=, &s, k = 2] __device__ (int i) mutable -> real { return s[i]; };
        ==> g: auto = [Some(Value) Reference s Value k = 2] device fn operator()(i: i32) real {return s[i];};

        y = ({ int t = x; t * t; }); [[assume(n > 0)]]; // ldls: assume n % 2 == 0
        ==> (y = ({t: i32 = x; (t Mul t);})); assume (n Gt 0); assume ((n Rem 2) Eq 0);

        try { throw 1; } catch (const Error &e) { a(); } catch (...) {} ==> try {throw 1;} catch {{e: &const Error; {a();}} {{}}}"#,
        |code| cuda(code).replace("|  |", "| |"),
    );
}

#[test]
fn cuda_and_cpp_declarations() {
    check(
        r#"// ldls: block=16,16 n = 4
        // ldls: assume n > 1
        template <typename T, int N = 2 * 8, class... Rest>
        static __global__ void __launch_bounds__(N * 2, 4) k(T *__restrict__ p, int n = 1, Rest... rest) { g(rest...); }
        ==> <T, N: i32 = (2 Mul 8), ...Rest> static kernel fn k(p: *T, n: i32 = 1, ...rest: Rest) void bounds (N Mul 2) @Block([16, 16, 1])
        @Arg { name: "n", value: "4" } @(n Gt 1) {g(rest...);}

        namespace a::b { namespace { extern "C" { __constant__ float c[4] = {1, 2}; } } } namespace cg = a::b; using namespace a; using a::b;
        ==> a::b::constant c: [4]f32 = {1, 2}; namespace cg = a::b; using a::*; using a::b;

        template <class T> struct __align__(16) S final : public B<T> {
         public:
          S(int n) : p(0), q{n, 2} {}
          explicit S(const S &) = default;
          virtual ~S();
          __device__ __forceinline__ operator T *() const { return p; }
          T &operator[](int i) const noexcept override;
          friend bool operator<(S a, S b) { return 1; }
          static constexpr int W = 4;
          unsigned bits : 3, : 2;
          T *p = nullptr;
        };
        ==> <T> fn operator<(a: S, b: S) bool {return 1;} <T> struct S :B<type T> align 16 {fn S(n: i32) void :p(0) :q(n, 2) {} defaulted fn S(: &const S) void;
        virtual fn ~() void; device fn operator() const *T {return p;} fn operator[](i: i32) const &T; static constexpr W: i32 = 4;
        bits: u32 : 3; : u32 : 2; p: *T = Null;}

        template <class T> template <int N> T S<T>::get() { return N; } S::S() : a(1) {} S::~S() {}
        ==> <T, N: i32> fn S<type T>::get() T {return N;} fn S::S() void :a(1) {} fn S::~() void {}

        template <float (*op)(float) = g> void k(S s = {}) { typename S::L(s).f(); end: }
        ==> <op: *function = g> fn k(s: S = {}) void {S::L(s).f(); Label("end"); Empty;}

        template <class T> struct S; template <> struct S<int *> { enum { N = 2, M }; }; template __global__ void k<int>(int *);
        ==> struct S<type *i32> {enum _ {N = 2, M}} instantiate k<type i32>;

        struct P { alignas(double) char a; int b __attribute__((aligned(16))), c; };
        ==> struct P {a: i8 align alignof(f64); b: i32 align 16; c: i32;}

        enum class E : unsigned char { A }; template <class T> using P = const T *; static_assert(sizeof(E) == 1, "one");
        ==> enum E: u8 {A} <T> type P = *const T; assert (sizeof(type E) Eq 1);

        EXPORT HOST_DEVICE inline int g(void) __attribute__((pure)); auto h(int, ...) -> decltype(g()); dim3 block(W, H);
        ==> fn g() i32; fn h(: i32, ...) decltype(g()); block: dim3 = {W, H};

        template <class T, typename std::enable_if<(sizeof(T) > 2) && A<T>::value, int>::type = 0> T operator>>(T a, int b);
        ==> <T, : std::enable_if<((sizeof(type T) Gt 2) And A<type T>::value), type i32>::type = 0> fn operator>>(a: T, b: i32) T;"#,
        |code| file("a.cu", code),
    );
}

#[test]
fn c_has_its_own_keywords_and_old_forms() {
    check(
        "int new, class; void g(double *restrict this, int n, double a[static n][n]) { new = class < n; }
        ==> new: i32; class: i32; fn g(this: *f64, n: i32, a: [n][n]f64) void {(new = (class Lt n));}

        double sum(a, n, k) double *a; register n; { return a[n]; } main() {}
        ==> fn sum(a: *f64, n: i32, k: i32) f64 {return a[n];} fn main() i32 {}

        struct node { enum { LEAF } kind; struct node *next; } *node; int g() { return (node) - 1 + sizeof(struct node); }
        ==> enum _ {LEAF} struct node {enum _ {LEAF} kind: _; next: *node;} node: *node; fn g() i32 {return ((node Sub 1) Add sizeof(type node));}

        _Atomic int a; static __thread long b; struct p c = {.x = 1}; void g() { c = (struct p){2}; a = va_arg(l, char *); }
        ==> a: std::atomic<type i32>; static thread_local b: i64; c: p = {x: 1}; fn g() void {(c = ({2} as p)); (a = (va_arg(l) as *i8));}",
        |code| file("a.c", code),
    );
}

#[test]
fn items_are_found_by_name() {
    let program = TextProgram::new(
        "a.cu",
        "enum { A, B }; typedef struct { int x; } S; int (*table[2])(int), n; S operator+(S, S);
         void S::run() {} __global__ void k(); __global__ void k() { n = B; } int main() { k<<<1, 1>>>(); }",
    );
    for (name, count) in [
        ("B", 1),
        ("S", 1),
        ("table", 1),
        ("n", 1),
        ("operator+", 1),
        ("run", 1),
        ("k", 2),
        ("x", 0),
    ] {
        assert_eq!(program.declarations(name).len(), count, "{name}");
    }
    let ldls_syntax::ast::Decl::Record(record) = &program.mentions("x")[0].decl else { panic!() };
    assert_eq!(program.declarations(&record.name).len(), 1);
    assert_eq!(
        (program.kernels().len(), program.launchers().len(), program.mentions("B").len()),
        (1, 1, 2)
    );
}
