// Ways to deal a range out among threads.
#include <omp.h>
#define P(x) _Pragma(#x)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define F(name, ...) void name(float *p, int n) { P(omp parallel) { int t = omp_get_thread_num(), T = omp_get_num_threads(), lo, hi; __VA_ARGS__; for (int i = lo; i < hi; i++) p[i] = t; } }
#define G(name, ...) void name(float *p, int n, int T) { P(omp parallel for) for (int t = 0; t < T; t++) { int lo, hi; __VA_ARGS__; for (int i = lo; i < hi; i++) p[i] = t; } }
#define REST int s = n / T, r = n - s * T; if (t < r) { lo = t * s + t; hi = (t + 1) * s + t + 1; } else { lo = t * s + r; hi = (t + 1) * s + r; }
F(rest, REST)
G(rest_for, REST)
F(rest_min, int s = n / T, r = n % T; lo = t * s + MIN(t, r); hi = lo + s + (t < r))
F(rest_min2, int s = n / T, r = n % T; lo = t * s + MIN(t, r); hi = (t + 1) * s + MIN(t + 1, r))
F(last_takes, int s = n / T; lo = t * s; hi = t == T - 1 ? n : lo + s)
F(ceil_clamp, int s = (n + T - 1) / T; lo = MIN(s * t, n); hi = MIN(lo + s, n))
F(scaled, lo = (long)n * t / T; hi = (long)n * (t + 1) / T)
F(rest_racy, int s = n / T, r = n % T; lo = t * s; hi = lo + s + (t < r))
#define COLLAPSED(name, cell) void name(float *p) { P(omp parallel num_threads(4)) { p[omp_get_thread_num()] = 0; P(omp for schedule(static) collapse(2)) for (int i = 0; i < 2; i++) for (int j = 0; j < 2; j++) p[cell] += 1; } }
COLLAPSED(collapsed, 2 * i + j)
COLLAPSED(collapsed_racy, 2 * j + i)
