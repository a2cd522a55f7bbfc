// Code that runs with no call in the text.
#include <vector>
#include <map>
#include <string>
#include <memory>
#include <functional>
#include <atomic>
#include <mutex>
#include <cstring>
#include <omp.h>
#define PAR _Pragma("omp parallel for") for (int i = 0; i < n; i++)
#define F(name, ...) void name(float *p, int *q, int n, int m) { __VA_ARGS__; }
struct Cache { mutable int hits; int get() const { hits++; return 1; } };
F(mutable_racy, const Cache c{}; PAR q[i] = c.get())
static int lazy() { static int v; if (!v) v = 3; return v; }
F(lazy_racy, PAR q[i] = lazy())
static int once(int m) { static const int v = m * 2; return v; }
F(magic_static, PAR q[i] = once(m))
struct Counted { static inline int live; Counted() { live++; } };
F(ctor_count_racy, PAR { Counted c; })
F(ctor_array_racy, PAR { std::vector<Counted> c(2); })
struct Ref { int *c; Ref(int *c) : c(c) {} Ref(const Ref &o) : c(o.c) { ++*c; } ~Ref() { } };
static void take(Ref) {}
F(copy_ctor_racy, Ref r(q); PAR take(r))
F(capture_copy_racy, Ref r(q); PAR { auto l = [r] {}; })
F(firstprivate_racy, Ref r(q); _Pragma("omp parallel firstprivate(r)") { *r.c = omp_get_thread_num(); })
F(push_copy_racy, Ref r(q); PAR { std::vector<Ref> v; v.push_back(r); })
F(vector_copy_racy, std::vector<Ref> r(1, Ref(q)); PAR { std::vector<Ref> v = r; })
F(pair_copy_racy, Ref r(q); PAR { auto v = std::make_pair(r, 1); })
F(optional_copy_racy, Ref r(q); PAR { std::optional<Ref> v = r; })
struct Dt { int *c; ~Dt() { --*c; } };
F(dtor_racy, PAR { Dt d{q}; })
F(dtor_temp_racy, PAR Dt{q})
static Dt make(int *q) { return Dt{q}; }
F(dtor_returned_racy, PAR make(q))
F(dtor_delete_racy, PAR delete new Dt{q})
F(dtor_member_racy, struct H { Dt d; }; PAR { H h{{q}}; })
F(ref_wrapper_racy, int c = 0; auto l = [&c](float) { c++; }; PAR std::for_each(p, p + 1, std::ref(l)))
F(functor_state_racy, int c = 0; auto l = [c](float) mutable { c++; }; PAR std::for_each(p, p + 1, std::ref(l)))
F(bind_unseen, int c = 0; auto f = std::bind([](int &x) { x++; }, std::ref(c)); PAR f())
F(tl_pointer_unseen, static thread_local int t; int *a = &t; PAR *a = i)
F(union_racy, static union { int a; char b[4]; } u; PAR if (i < 2) { if (i) u.a = 1; else u.b[3] = 1; })
F(errno_like, PAR { char b[8]; snprintf(b, 8, "%d", i); q[i] = b[0]; })
F(shared_assign_racy, std::shared_ptr<int> s; PAR s = std::make_shared<int>(i))
F(shared_copy, auto s = std::make_shared<int>(1); PAR { auto t = s; q[i] = *t; })
F(map_racy, std::map<int, int> c; PAR c[i] = i)
F(map_move_racy, std::map<int, int> c; PAR { auto d = std::move(c); })
F(default_arg_racy, struct S { static int next() { return Counted::live++; } static int f(int x = next()) { return x; } }; PAR q[i] = S::f())
F(member_init_racy, struct S { int id = Counted::live++; }; PAR { S s; })
F(vla_racy, PAR { float a[m++]; a[0] = 1; })
F(comma_bound_racy, int c = 0; PAR for (int j = 0; c++, j < m; j++) {})
F(ternary_lvalue_racy, int c; PAR { int own; (q[i] ? c : own) = i; })
F(stmt_expr_racy, int c = 0; PAR q[i] = ({ c++; 1; }))
F(catch_racy, int c = 0; PAR { try { if (q[i]) throw 1; } catch (int) { c++; } })
F(range_for_racy, std::vector<int> v(3); PAR for (auto &x : v) x = i)
F(bindings_racy, std::pair<int, int> v; PAR { auto &[a, b] = v; a = i; })
F(placement_racy, PAR new (q) int(i))
F(atomic_plain_racy, std::atomic<int> a; int c; PAR { a++; c = a; })
F(guard_temp_racy, std::mutex x; int c = 0; PAR { std::lock_guard<std::mutex>{x}; c++; })
F(own_mutex_racy, int c = 0; PAR { std::mutex x; std::lock_guard<std::mutex> g(x); c++; })
F(op_new_racy, struct S { static void *operator new(unsigned long n) { Counted::live++; return malloc(n); } }; PAR new S)
struct Px { int *c; void operator=(int v) { *c = v; } };
F(fill_proxy_racy, PAR { Px a[1] = {{q}}; std::fill(a, a + 1, i); })
