"""Features of C++ through which an index, a store or a launch can pass.

In each text, `$` is a prefix that is unique to the use, and `X` the operand. `MAP(e)` becomes
either `e`, which keeps threads apart, or `e / 2`, which does not. So a feature with several of them
races only if the one that the language picks is of the second kind.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Feature:
    use: str
    #: `DEVICE` stands before each function.
    declarations: str = ""


def overloaded(use: str, *parameters: str) -> Feature:
    each = (f"DEVICE int $f({it} x) {{ return MAP((int)x); }}" for it in parameters)
    return Feature(use, "\n".join(each))


def with_operator(use: str, members: str, outside: str = "") -> Feature:
    return Feature(use, f"struct $S {{ int v; {members} }};\n{outside}")


def unseen(use: str, declarations: str) -> Feature:
    """Only the compiler has the declarations, as if their header were missing."""
    return Feature(use, f"#ifdef COMPILING\n{declarations}\n#endif")


OVERLOADS = [
    *(
        overloaded(f"$f(({cast})X)", "int", "unsigned", "long", "double")
        for cast in ("int", "short", "unsigned", "long", "unsigned char")
    ),
    overloaded("$f(X + 0u)", "int", "unsigned"),
    overloaded("$f(X + 0L)", "int", "long"),
    overloaded("[](int y) { return $f(y); }(X)", "int &", "const int &"),
    overloaded("[](const int y) { return $f(y); }(X)", "int &", "const int &"),
    overloaded("$f(X + 0)", "int &&", "const int &"),
    Feature(
        "$f(X)",
        "DEVICE int $f(int x, int by = 1) { return MAP(x) / by; }\n"
        "DEVICE int $f(int x, int y, int z) { return MAP(x); }",
    ),
    Feature(
        "$f($n::S{X})",
        "namespace $n { struct S { int v; }; DEVICE int $f(S s) { return MAP(s.v); } }\n"
        "DEVICE int $f(int x) { return MAP(x); }",
    ),
    Feature(
        "$n::g(X)",
        "DEVICE int $f(int x) { return MAP(x); }\nnamespace $n {\n"
        "DEVICE int $f(long x) { return MAP(x); }\nDEVICE int g(int x) { return $f(x); }\n}",
    ),
]

OPERATORS = [
    with_operator("(int)$S{X}", "DEVICE operator int() const { return MAP(v); }"),
    with_operator("($S{X} + 0)", "DEVICE operator int() const { return MAP(v); }"),
    with_operator("($S{X} + 0)", "DEVICE int operator+(int y) const { return MAP(v + y); }"),
    with_operator("(0 * $S{X})", "", "DEVICE int operator*(int y, $S s) { return MAP(s.v); }"),
    with_operator("(-$S{X})", "DEVICE int operator-() const { return MAP(v); }"),
    with_operator("$S{0}(X)", "DEVICE int operator()(int y) const { return MAP(y); }"),
    with_operator("$S{0}[(X)]", "DEVICE int operator[](int y) const { return MAP(y); }"),
    with_operator(
        "[](int y) { $S s{0}; s = y; return s.v; }(X)",
        "DEVICE void operator=(int y) { v = MAP(y); }",
    ),
    with_operator(
        "[](int y) { $S s{y}; s++; return s.v; }(X)",
        "DEVICE void operator++() { v = MAP(v); } DEVICE void operator++(int) { v = MAP(v); }",
    ),
    with_operator(
        "[](const $S s) { return s.get(); }($S{X})",
        "DEVICE int get() { return MAP(v); } DEVICE int get() const { return MAP(v); }",
    ),
]

CLASSES = [
    with_operator("$S(X).v", "DEVICE $S(int x) : v(MAP(x)) {}"),
    with_operator("$S(X).v", "DEVICE $S(int x, int) : v(MAP(x)) {} DEVICE $S(int x) : $S(x, 0) {}"),
    with_operator(
        "[](int y) { $S s(y), copy = s; return copy.v; }(X)",
        "DEVICE $S(int x) : v(x) {} DEVICE $S(const $S &s) : v(MAP(s.v)) {}",
    ),
    with_operator(
        "$f(X)", "DEVICE $S(int x) : v(MAP(x)) {}", "DEVICE int $f($S s) { return s.v; }"
    ),
    # Outside a function of its own, nvcc gives the rest of the statement the initialiser's line.
    with_operator("[](int x) { return $S{x}.w; }(X)", "int w = MAP(v);"),
    with_operator("[](int y) { auto [p, q] = $S{MAP(y), MAP(y)}; return q; }(X)", "int w;"),
    Feature(
        "[](int y) { { $S s{&y}; } return y; }(X)",
        "struct $S { int *p; DEVICE ~$S() { *p = MAP(*p); } };",
    ),
    *(
        Feature(
            "[](int y) { $D d; $B &base = d; return base.f(y); }(X)",
            f"struct $B {{ DEVICE {virtual} int f(int x) {{ return MAP(x); }} }};\n"
            "struct $D : $B { DEVICE int f(int x) { return MAP(x); } };",
        )
        for virtual in ("", "virtual")
    ),
]

LAMBDAS = [
    Feature("[](auto y) { return MAP(y); }(X)"),
    Feature("[y = MAP(X)] { return y; }()"),
    Feature("[](int y) { auto f = [=] { return y; }; y = MAP(y); return f(); }(X)"),
    Feature("[](int y) { auto f = [&] { return y; }; y = MAP(y); return f(); }(X)"),
    Feature("[](int y) { [y]() mutable { y = MAP(y); }(); return y; }(X)"),
    Feature("[](int y) { auto f = [y]() mutable { return y = MAP(y); }; f(); return f(); }(X)"),
    Feature("[](int y) { return [=](int z) { return MAP(y) + z; }; }(X)(0)"),
    Feature(
        "$call([](int y) { return MAP(y); }, X)",
        "template <class F> DEVICE int $call(F &&f, int x) { return f(x); }",
    ),
    Feature(
        "(n > 0 ? $f : $g)(X)",
        "DEVICE int $f(int x) { return MAP(x); }\nDEVICE int $g(int x) { return MAP(x); }",
    ),
]

TEMPLATES = [
    *(
        Feature(
            f"$f<{argument}>(X)",
            "template <class T> DEVICE int $f(int x) { return MAP(x); }\n"
            "template <> DEVICE int $f<float>(int x) { return MAP(x); }",
        )
        for argument in ("int", "float")
    ),
    *(
        Feature(
            f"$T<{argument}>::f(X)",
            "template <class T, int N = 2> struct $T {\n"
            "  static DEVICE int f(int x) { return MAP(x); } };\n"
            "template <class T> struct $T<T *, 2> {\n"
            "  static DEVICE int f(int x) { return MAP(x); } };",
        )
        for argument in ("int", "int *", "int *, 3")
    ),
    *(
        Feature(
            f"$f<{argument}>(X)",
            "template <class T> DEVICE int $f(int x) {\n"
            "  if constexpr (sizeof(T) == 4) return MAP(x); else return MAP(x); }",
        )
        for argument in ("int", "double")
    ),
    Feature(
        "$f(0, X, 0)", "template <class... T> DEVICE int $f(T... x) { return MAP((x + ...)); }"
    ),
    Feature(
        "$f<2>(X)",
        "template <int N> DEVICE int $f(int x) { return $f<N - 1>(x); }\n"
        "template <> DEVICE int $f<0>(int x) { return MAP(x); }",
    ),
    Feature(
        "$f(X)",
        "template <class T> DEVICE int $f(T x) { return MAP(x); }\n"
        "DEVICE int $f(int x) { return MAP(x); }",
    ),
]

ALIASES = [
    *(Feature("(int)($T)X", f"typedef {it} $T;") for it in ("bool", "short", "unsigned char")),
    *(
        Feature(f"(int)($A<{it}>)X", "template <class T> using $A = T;")
        for it in ("bool", "unsigned")
    ),
    Feature(
        "$m::f(X)",
        "namespace $n { DEVICE int f(int x) { return MAP(x); } }\nnamespace $m = $n;",
    ),
    Feature("[](int y) { int &same = y; same = MAP(same); return y; }(X)"),
    Feature("[](int y) { int &same = y; auto copy = same; copy = MAP(y); return y; }(X)"),
    Feature("$M(X)", "#define $M(...) MAP((__VA_ARGS__))"),
]

MISSING = [
    unseen("$f(X)", "DEVICE int $f(int x) { return MAP(x); }"),
    unseen("$M(X)", "#define $M(...) MAP((__VA_ARGS__))"),
    unseen("(X / (3 - $C))", "constexpr int $C = MAP(2);"),
    unseen("(X * $C)", "#define $C MAP(1)"),
    unseen("(int)$S(X).v", "struct $S { int v; DEVICE $S(int x) : v(MAP(x)) {} };"),
    unseen("[](int y) { $f(y); return y; }(X)", "DEVICE void $f(int &x) { x = MAP(x); }"),
]

INDICES = [OVERLOADS, OPERATORS, CLASSES, LAMBDAS, TEMPLATES, ALIASES, MISSING]

#: Statements that write `t` to the cell `X` of `a`.
STORES = [
    *[Feature("a[X] = t;")] * 6,
    Feature("{ View<int> view{a}; view[X] = t; }"),
    Feature("{ int &to = a[X]; to = t; }"),
    Feature("[&](int at) { a[at] = t; }(X);"),
    Feature("{ int all[] = {X}; for (int at : all) a[at] = t; }"),
    Feature("{ $S s{a + X, t}; }", "struct $S { int *p, v; DEVICE ~$S() { *p = v; } };"),
    Feature("{ $S s(a + X, t); }", "struct $S { DEVICE $S(int *p, int v) { *p = v; } };"),
    Feature("$S{a + X} << t;", "struct $S { int *p; DEVICE void operator<<(int v) { *p = v; } };"),
    Feature(
        "$S{a + X}->v = t;",
        "struct $C { int v; };\nstruct $S { int *p; DEVICE $C *operator->() { return ($C *)p; } };",
    ),
    unseen("$f(a, X, t);", "DEVICE void $f(int *p, int at, int v) { p[at] = v; }"),
    unseen("$M(X);", "#define $M(...) a[__VA_ARGS__] = t"),
    unseen("{ $S s(a + X, t); }", "struct $S { DEVICE $S(int *p, int v) { *p = v; } };"),
]

#: Host code around the launch `X`, which may be dead. `choice` takes each value from 0 to 3.
FLOWS = [
    *[Feature("X")] * 3,
    Feature("if (choice == 2) X"),
    Feature("if (choice > 1 && choice < 1) X"),
    Feature("if (false) X"),
    Feature("for (int i = 0; i < choice; i++) X"),
    Feature("for (int i = 0; i < 3; i++) if (i == 2) X"),
    Feature("switch (choice) { case 0: break; case 1: default: X }"),
    Feature("do { if (choice) break; X } while (0);"),
    Feature("if (choice) goto $after; X $after:;"),
    Feature("try { if (choice) throw 1; } catch (int) { X }"),
    Feature("try { $fail(); } catch (...) { X }", "static void $fail() { throw 1; }"),
    Feature("[&] { X }();"),
    Feature("{ auto unused = [&] { X }; }"),
    Feature("{ std::function<void()> later = [=] { X }; later(); }"),
    Feature("{ std::function<void()> all[] = {[] {}, [=] { X }}; all[choice % 2](); }"),
    Feature("$twice([&] { X });", "template <class F> static void $twice(F f) { f(); f(); }"),
    Feature(
        "{ auto f = [&] { X }; $Last<decltype(f)> last{f}; }",
        "template <class F> struct $Last { F f; ~$Last() { f(); } };",
    ),
    unseen("$run([&] { X });", "template <class F> static void $run(F f) { f(); }"),
]
