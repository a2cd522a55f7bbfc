// Indices that data moves about inside a row: their bounds follow by induction.
#include <stddef.h>
#define P(x) _Pragma(#x)
#define F(name, ...) void name(int n, int m, int *out, const int *start, const float *x) { P(omp parallel for) for (int i = 0; i < n; i++) { __VA_ARGS__; } }
#define BISECT while (lo < hi) { int mid = (lo + hi) / 2; if (x[mid] < x[i]) lo = mid + 1; else hi = mid; }
F(bisect, int lo = 0, hi = 63; BISECT out[i * 64 + lo] = i)
F(bisect_racy, int lo = 0, hi = 64; BISECT out[i * 64 + lo] = i)
F(bisect_segment, int lo = start[i], hi = start[i + 1]; BISECT if (lo < start[i + 1]) out[lo] = i)
F(bisect_segment_racy, int lo = start[i], hi = start[i + 1]; BISECT out[lo] = i)
F(capped, int c = 0; for (int j = 0; j < m; j++) if (x[j] < x[i]) { out[i * 16 + c] = j; if (++c == 16) break; })
F(capped_late_racy, int c = 0; for (int j = 0; j < m; j++) if (x[j] < x[i]) { out[i * 16 + c] = j; if (c++ == 16) break; })
F(cap_skipped_racy, int c = 0; for (int j = 0; j < m; j++) if (x[j] < x[i]) { out[i * 16 + c] = j; c += x[j] < 0 ? 2 : 1; if (c == 16) break; })
F(largest, int b = 0; for (int j = 1; j < 10; j++) if (x[i * 10 + j] > x[i * 10 + b]) b = j; out[i * 10 + b] = i)
F(largest_racy, int b = 0; for (int j = 1; j <= 10; j++) if (x[i * 10 + j] > x[i * 10 + b]) b = j; out[i * 10 + b] = i)
#define LARGEST int b = -1; float most = 0; for (int j = start[i]; j < start[i + 1]; j++) if (x[j] > most) { b = j; most = x[j]; }
F(largest_in_segment, LARGEST if (b >= 0) out[b] = i)
F(none_in_segment_racy, LARGEST out[b + 1] = i)
#define WINDOW(width) int b = i * 9; for (int u = 0; u < 3; u++) for (int v = 0; v < width; v++) if (x[i * 9 + u * 3 + v] > x[b]) b = i * 9 + u * 3 + v; out[b] = i
F(largest_in_window, WINDOW(3))
F(largest_in_window_racy, WINDOW(4))
F(probe, int h = start[i] & 63; while (out[i * 64 + h]) if (++h == 64) h = 0; out[i * 64 + h] = 1)
F(probe_racy, int h = start[i] & 63; while (out[i * 64 + h]) if (h++ == 64) h = 0; out[i * 64 + h] = 1)
F(probe_by_squares, int h = start[i] & 63, s = 1; while (out[i * 64 + h]) h = (h + s++) & 63; out[i * 64 + h] = 1)
#define WALK(room) int *s = out + i * 32, top = 0; s[0] = 0; while (top >= 0) { int v = s[top--]; if (x[v] > 0 && top < room) { s[++top] = 2 * v + 1; s[++top] = 2 * v + 2; } }
F(stack, WALK(30))
F(stack_racy, WALK(31))
#define SIFT(size) int *h = out + i * 100 - 1; size_t at = 1; while (1) { size_t a = at * 2, b = a + 1; if (a > size) break; if (b == size + 1 || h[a] > h[b]) { if (m > h[a]) break; h[at] = h[a]; at = a; } else { if (m > h[b]) break; h[at] = h[b]; at = b; } } h[at] = m
F(heap, SIFT(100))
F(heap_racy, SIFT(101))
F(compact, int *w = out + i * 32; for (int j = 0; j < 32; j++) if (x[j] > x[i]) *w++ = j)
F(compact_racy, int *w = out + i * 32; for (int j = 0; j <= 32; j++) if (x[j] > x[i]) *w++ = j)
F(from_the_end, for (size_t j = 0, taken = 0; j < m; j++) { out[(size_t)i * m + m - taken - 1] = j; taken += x[j] > x[i]; })
// Row 0 does not enter the loop, whose unsigned variable could not even hold its start.
F(unentered_racy, size_t at = 0; if (i > 0) { at = i - 1; for (int j = 0; j < m; j++) if (x[j] > 0 && at > 0) at -= x[j] > 1 ? 1 : at; } if (i < 2) out[at] = i)
F(continued_racy, int c = 0; for (int j = 0; j < m; j++) { if (x[j + i] > 0) { c++; if (x[j] > 1) continue; } if (c > 3) c = 3; } out[i * 4 + c] = i)
F(left_early, int c = 0; for (int j = 0; j < m; j++) { if (x[j + i] > 0) { c++; if (x[j] > 1) break; } if (c > 2) c = 2; } out[i * 4 + c] = i)
F(left_early_racy, int c = 0; for (int j = 0; j < m; j++) { if (x[j + i] > 0) { c++; if (x[j] > 1) break; } if (c > 3) c = 3; } out[i * 4 + c] = i)
F(wrapping_racy, unsigned char c = 0; for (int j = 0; j < m; j++) { if (x[j + i] > 0) c--; else if (c < 3) c++; out[i * 4 + c] = i; })
