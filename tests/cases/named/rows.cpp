// Ways to give each iteration memory of its own, and to walk it.
#include <cstdlib>
#include <cstdint>
#include <cstring>
#include <vector>
#include <algorithm>
#include <omp.h>
#include <immintrin.h>
#define PAR _Pragma("omp parallel for") for (int i = 0; i < n; i++)
#define F(name, ...) void name(float *p, int *q, int n, int m) { __VA_ARGS__; }
F(align_div, char *b = (char *)malloc(4 * n + 64); float *a = (float *)((uintptr_t(b) + 63) / 64 * 64); PAR a[i] = i)
F(align_mask, char *b = (char *)malloc(4 * n + 64); float *a = (float *)(((uintptr_t)b + 63) & ~(uintptr_t)63); PAR a[i] = i)
F(align_neg, PAR { char *b = (char *)malloc(4 * m + 64); float *a = (float *)(((size_t)b + m - 1) & -m); a[0] = i; free(b); })
F(align_in, PAR { char *b = (char *)malloc(4 * m + 64); float *a = (float *)(((size_t)b + 63) >> 6 << 6); a[0] = i; free(b); })
F(align_mod, PAR { char *b = (char *)malloc(4 * m + 64); float *a = (float *)(b + (64 - (size_t)b % 64)); a[0] = i; free(b); })
F(align_racy, char *b = (char *)malloc(4 * n + 64); float *a = (float *)(((uintptr_t)b + 63) & ~(uintptr_t)63); PAR { a[i] = i; b[0] + 1; ((volatile char *)b)[1]; q[i] = b[3]; })
static float **table(int n, int m) { float **a = (float **)malloc(n * sizeof *a); a[0] = (float *)malloc(4L * n * m); for (int i = 1; i < n; i++) a[i] = a[i - 1] + m; return a; }
static float **table2(int n, int m) { float **a = new float *[n], *d = new float[n * m]; for (int i = 0; i < n; i++) a[i] = d + i * m; return a; }
static float **table3(int n, int m) { float **a = new float *[n]; for (int i = 0; i < n; i++) a[i] = new float[m]; return a; }
static float **table4(int n, int m) { float **a = new float *[n], *d = new float[m]; for (int i = 0; i < n; i++) a[i] = d; return a; }
F(rows1, float **a = table(n, m); PAR for (int j = 0; j < m; j++) a[i][j] = i)
F(rows2, float **a = table2(n, m), **b = table2(n, m); PAR for (int j = 0; j < m; j++) a[i][j] = b[n - 1 - i][j])
F(rows3, float **a = table3(n, m); PAR for (int j = 0; j < m; j++) a[i][j] = i)
F(rows4_racy, float **a = table4(n, m); PAR for (int j = 0; j < m; j++) a[i][j] = i)
F(rows6, std::vector<float *> r(n); std::vector<float> d(n * m); for (int i = 0; i < n; i++) r[i] = d.data() + i * m; PAR for (int j = 0; j < m; j++) r[i][j] = i)
F(rows7, float **a = table2(n, m); PAR for (int j = 0; j < n && i < m; j++) a[j][i] = i)
F(per_thread, std::vector<float> s(omp_get_max_threads() * m); PAR { float *w = &s[omp_get_thread_num() * m]; for (int j = 0; j < m; j++) w[j] = i; })
F(per_thread2, std::vector<std::vector<int>> s(omp_get_max_threads()); PAR s[omp_get_thread_num()].push_back(i))
F(simd, PAR _mm256_storeu_ps(p + 8 * i, _mm256_add_ps(_mm256_loadu_ps(p + 8 * i), _mm256_set1_ps(1))))
F(simd_racy, PAR _mm256_storeu_ps(p + 4 * i, _mm256_setzero_ps()))
F(prefix, std::vector<int> s(n + 1); for (int i = 0; i < n; i++) s[i + 1] = s[i] + abs(q[i]); PAR for (int k = s[i]; k < s[i + 1]; k++) p[k] = i)
F(capture, int c = 0; PAR { int k; _Pragma("omp atomic capture") k = c++; p[k] = i; })
F(blocks, PAR { int lo = i * m, hi = std::min(lo + m, q[0]); memset(p + lo, 0, (hi - lo) * 4); })
F(two_induction, PAR for (int c = 2, k = i * m + c; c < m - 2; c++, k++) p[k] = i)
F(bump, PAR { float *o = p + (size_t)i * m * 3; for (int j = 0; j < m; j++) { *o++ = 1; *o++ = 2; *o++ = 3; } })
F(bump_while, PAR { float *o = p + i * m; int left = m; while (left >= 4) { o[0] = o[3] = 1; o += 4; left -= 4; } while (left--) *o++ = 0; })
F(remain, PAR { float *o = p + i * m; int j = 0; for (; j + 7 < m; j += 8) { o[7] = 1; o += 8; } for (; j + 3 < m; j += 4) { o[3] = 1; o += 4; } for (; j < m; j++) *o++ = 0; })
F(clamp, PAR for (int j = 0; j < m; j++) p[i * m + std::min(std::max(q[j], 0), m - 1)] = 1)
F(argmax, PAR { int best = 0; for (int j = 1; j < m; j++) if (q[j] > q[best]) best = j; if (m > 0) p[i * m + best] = 1; })
F(compact, PAR { int k = 0; for (int j = 0; j < m; j++) if (q[j]) p[i * m + k++] = j; })
F(insertion, PAR { float *a = p + i * m; for (int j = 1; j < m; j++) { float v = a[j]; int k = j - 1; while (k >= 0 && a[k] > v) { a[k + 1] = a[k]; k--; } a[k + 1] = v; } })
F(heap, PAR { float *a = p + i * m - 1; int k = 1; if (m < 1) continue; for (;;) { int c = 2 * k; if (c > m) break; if (c < m && a[c + 1] > a[c]) c++; a[k] = a[c]; k = c; } a[k] = 0; })
F(sift_up, PAR { float *a = p + i * m - 1; int k = m; if (m < 1) continue; while (k > 1) { int f = k >> 1; if (a[f] > 0) break; a[k] = a[f]; k = f; } a[k] = 0; })
F(bsearch_row, PAR { int lo = 0, hi = m; while (lo < hi) { int mid = (lo + hi) / 2; if (p[i * m + mid] < 0) lo = mid + 1; else hi = mid; } if (lo < m) p[i * m + lo] = 1; })
F(two_ptr, PAR { int a = 0, b = m - 1; while (a < b) std::swap(p[i * m + a++], p[i * m + b--]); })
F(do_while, PAR { int j = 0; if (m > 0) do { p[i * m + j] = 1; } while (++j < m); })
F(goto_out, PAR { for (int j = 0; j < m; j++) { if (q[j]) goto done; p[i * m + j] = 1; } done:; })
