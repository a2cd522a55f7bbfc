// The x86 loads and stores that move part of a vector.
#include <immintrin.h>
#define F(name, ...) void name(float *x, const float *y, int n) { _Pragma("omp parallel for") for (int i = 0; i < n; i++) { __VA_ARGS__; } }
F(half, _mm_storel_epi64((__m128i *)(x + 2 * i), _mm_loadl_epi64((const __m128i *)(y + i))))
F(half_racy, _mm_storel_epi64((__m128i *)(x + i), _mm_loadl_epi64((const __m128i *)(y + i))))
F(single, _mm_store_ss(x + i, _mm_load_ss(x + i)))
F(broadcast_racy, _mm256_storeu_ps(x + 8 * i, _mm256_broadcast_ss(x)))
