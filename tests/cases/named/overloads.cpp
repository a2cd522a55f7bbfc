// Which function or specialisation a name means. Where that is not known, each may run.
#include <vector>
#include <functional>
#include <memory>
#include <cstring>
#define LOOP(name, ...) void name(float *p, int n) { _Pragma("omp parallel for") for (int i = 0; i < n; i++) { __VA_ARGS__; } }
#define BAD p[0] = i
#define OK p[i] = i
#define A float *p, int i
namespace a { struct K { static void f(A) { BAD; } }; }
namespace b { struct K { static void f(A) { OK; } }; }
b::K make_b(); a::K make_a() { return {}; }
LOOP(ns_return2_unseen, decltype(make_a())::f(p, i))
LOOP(ns_return_unseen, decltype(make_b())::f(p, i))
namespace a { struct M { void f(A); }; } namespace b { struct M { void f(A); }; }
void a::M::f(A) { OK; } void b::M::f(A) { BAD; }
LOOP(same_class_name, a::M().f(p, i))
LOOP(same_class_name_racy, b::M().f(p, i))
struct O1 { struct In { void f(A); }; }; struct O2 { struct In { void f(A); }; };
void O1::In::f(A) { OK; } void O2::In::f(A) { BAD; }
LOOP(nested, O1::In().f(p, i))
LOOP(nested_racy, O2::In().f(p, i))
template <class T> constexpr int stepv = 1; template <> constexpr int stepv<char> = 0;
LOOP(var_spec_racy, p[i * stepv<char>] = i)
LOOP(var_spec, p[i * stepv<int>] = i)
template <class T> constexpr int ptrv = 1; template <class T> constexpr int ptrv<T *> = 0;
LOOP(var_partial_racy, p[i * ptrv<int *>] = i)
template <class T, class U> struct Q { static void f(A) { OK; } }; template <class T, class U> struct Q<T *, U> { static void f(A) { OK; } };
template <class T, class U> struct Q<T **, U> { static void f(A) { BAD; } };
LOOP(more_special_racy, Q<int **, int>::f(p, i))
template <class T> void ov(T, A) { OK; } template <class T> void ov(T *, A) { BAD; }
LOOP(partial_order_racy, ov(p, p, i))
LOOP(partial_order, ov(1, p, i))
template <class T> void ow(T, A) { OK; } template <class T> void ow(std::vector<T>, A) { BAD; }
LOOP(partial_order2_racy, ow(std::vector<int>(), p, i))
struct R { void f(A) & { OK; } void f(A) && { BAD; } };
LOOP(ref_qual_racy, R().f(p, i))
struct MT { template <int N> void f(A) { OK; } }; template <> void MT::f<0>(A) { BAD; }
LOOP(member_spec_racy, MT().f<0>(p, i))
LOOP(member_spec, MT().f<1>(p, i))
struct B0 { void f(A) { BAD; } }; struct D0 : B0 { using B0::f; void f(float *p, double i) { } };
LOOP(using_base_racy, D0().f(p, i))
struct B1 { B1(A) { BAD; } }; struct D1 : B1 { using B1::B1; };
LOOP(inherit_ctor_unseen, D1 d(p, i))
struct Del { Del(A) : Del(p, i, 0) {} Del(A, int) { BAD; } };
LOOP(delegate_racy, Del d(p, i))
template <class D> struct Crtp { void run(A) { static_cast<D *>(this)->go(p, i); } void go(A) { OK; } }; struct C1 : Crtp<C1> { void go(A) { BAD; } };
LOOP(crtp_racy, C1().run(p, i))
enum class E { x, y }; enum F2 { u = 2 }; void en(E, A) { BAD; } void en(int, A) { OK; }
LOOP(enum_overload_racy, en(E::x, p, i))
void e2(int, A) { OK; } void e2(F2, A) { BAD; }
LOOP(enum_overload2_racy, e2(u, p, i))
void lg(long, A) { OK; } void lg(long long, A) { BAD; }
LOOP(longlong_racy, lg(1LL, p, i))
void ch(signed char, A) { OK; } void ch(char, A) { BAD; }
LOOP(char_racy, ch('a', p, i))
void np(int, A) { OK; } void np(void *, A) { BAD; }
LOOP(nullptr_racy, np(nullptr, p, i))
void pr(long, A) { OK; } void pr(int, A) { BAD; }
LOOP(promotion_racy, pr((short)1, p, i))
struct Tag0 {}; struct Tag1 : Tag0 {}; struct Tag2 : Tag1 {}; void tg(Tag0, A) { OK; } void tg(Tag1, A) { BAD; }
LOOP(closer_base_racy, tg(Tag2(), p, i))
void bp(Tag0 *, A) { OK; } void bp(Tag1 *, A) { BAD; }
LOOP(closer_ptr_racy, Tag2 t; bp(&t, p, i))
struct Other {}; void up(Other *, A) { OK; } void up(Tag0 *, A) { BAD; }
LOOP(unrelated_ptr_racy, Tag2 t; up(&t, p, i))
struct Bits { unsigned a : 4, b : 4; }; Bits bits;
void bitfield_racy() {
#pragma omp parallel sections
{ bits.a = 1;
#pragma omp section
bits.b = 1; } }
struct PM { void good(A) { OK; } void bad(A) { BAD; } };
LOOP(member_ptr_unseen, PM m; auto f = &PM::bad; (m.*f)(p, i))
struct Df { void f(A, int s = 0); }; void Df::f(A, int s) { p[i * s] = i; }
LOOP(default_racy, Df().f(p, i))
inline namespace v2 { void inl(A) { BAD; } } namespace v1 { void inl(A) { OK; } }
LOOP(inline_ns_racy, inl(p, i))
struct Fr { friend void fr(Fr, A) { BAD; } };
LOOP(friend_racy, fr(Fr(), p, i))
struct Cv { operator int() const { return 0; } };
LOOP(conv_racy, p[Cv()] = i)
LOOP(lambda_mutable_racy, static auto l = [c = 0]() mutable { return ++c; }; p[i] = l())
LOOP(duff_racy, switch (n % 2) { case 0: do { OK; case 1: BAD; } while (0); })
template <class T> auto sf(T t, A) -> decltype(t.missing(), void()) { OK; } template <class T> void sf(T t, float *p, long i) { BAD; }
LOOP(sfinae_racy, sf(Tag0(), p, i))
template <class T, class = void> struct Has { static constexpr int v = 0; }; template <class T> struct Has<T, std::void_t<typename T::type>> { static constexpr int v = 1; };
struct WithT { using type = int; };
LOOP(void_t2_racy, p[i * (1 - Has<WithT>::v)] = i)
template <int N, class = std::enable_if_t<(N > 0)>> struct Pos {}; template <int N, class = void> struct En { static constexpr int v = 1; }; template <int N> struct En<N, std::enable_if_t<N == 2>> { static constexpr int v = 0; };
LOOP(enable_spec_racy, p[i * En<2>::v] = i)
LOOP(enable_spec, p[i * En<3>::v] = i)
template <class... T> struct Cnt { static constexpr int v = 1; }; template <class X, class... T> struct Cnt<X, X, T...> { static constexpr int v = 0; };
LOOP(pack_spec_racy, p[i * Cnt<int, int>::v] = i)
template <class... T> struct One { static constexpr int v = 1; }; template <class X> struct One<X> { static constexpr int v = 0; };
LOOP(pack_spec2_racy, p[i * One<int>::v] = i)
template <int N> struct Un { static void f(A) { Un<N - 1>::f(p, i); } }; template <> struct Un<0> { static void f(A) { BAD; } };
LOOP(unroll_racy, Un<3>::f(p, i))
template <template <class> class TT> void tt(A) { TT<int>::f(p, i); } template <class> struct TB { static void f(A) { BAD; } };
LOOP(template_template_racy, tt<TB>(p, i))
struct VB { virtual void f(A) { OK; } }; struct VD : VB { void f(A) override { BAD; } };
LOOP(virtual_racy, VD d; VB &b = d; b.f(p, i))
void rv(const int &, A) { OK; } void rv(int &&, A) { BAD; }
LOOP(rvalue_racy, rv(1, p, i))
void ar(int (&)[2], A) { OK; } void ar(int (&)[3], A) { BAD; }
LOOP(array_ref_racy, int x[3]; ar(x, p, i))
LOOP(uchar_wrap_racy, p[(unsigned char)i] = i)
LOOP(sizeof_racy, p[i * (sizeof(Tag0) - 1)] = i)
void fd(float, A) { OK; } void fd(double, A) { BAD; }
LOOP(double_racy, fd(1.0f * 2.0, p, i))
void bo(int, A) { OK; } void bo(bool, A) { BAD; }
LOOP(bool_racy, bo(i < 3, p, i))
void vs(...) {} template <class T> void vs(T, A) { BAD; }
LOOP(ellipsis_racy, vs(1, p, i))
float *cell(float *p, long i) { return p + i; } int *cell(float *p, long long) { return (int *)p; }
LOOP(other_result_unseen, *cell(p, (long long)i) = i)
