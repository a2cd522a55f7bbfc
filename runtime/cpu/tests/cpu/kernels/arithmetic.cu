// Compiled as CUDA, this is a kernel that evaluates each case. Compiled as C++, it is a program
// that prints what each should give: its text, a tolerance in units of the last place, the values.
#include <cfenv>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <cuda_bf16.h>
#include <cuda_fp16.h>
#include <cuda_fp8.h>

using u64 = uint64_t;
using i64 = int64_t;
constexpr int kInputs = 256;

#ifdef __CUDACC__
#define SHARED_CODE __device__
__device__ int dp4a(int a, int b, int c) { asm("dp4a.s32.s32 %0, %1, %2, %0;" : "+r"(c) : "r"(a), "r"(b)); return c; }
#define PTX(form) [&] { unsigned d; asm(form " %0, %1, %2, %3;" : "=r"(d) : "r"(a), "r"(b), "r"(c)); return d; }()
#define NEAR(tolerance, device, host) *out = bits(device), out += kInputs
#else
#define SHARED_CODE
static u64 results[512][kInputs];
static const char *texts[512];
static int tolerances[512];
#define NEAR(tolerance, device, host) texts[count] = #device, tolerances[count] = tolerance, results[count++][input] = bits(host)
// The volatile result keeps the operation between the two changes of mode.
#define ROUNDED(mode, type, value) [&] { fesetround(mode); volatile type result = (value); fesetround(FE_TONEAREST); return +result; }()
static int highest(u64 value) { return value ? 63 - __builtin_clzll(value) : -1; }
static u64 reversed(u64 value, int width) { u64 r = 0; while (width--) r = r << 1 | value & 1, value >>= 1; return r; }
static unsigned permuted(u64 bytes, unsigned s) { unsigned r = 0; for (int i = 0; i < 4; i++) r |= (bytes >> 8 * (s >> 4 * i & 7) & 255) << 8 * i; return r; }
static int dot(int a, int b, int c) { for (int i = 0; i < 32; i += 8) c += int8_t(a >> i) * int8_t(b >> i); return c; }
// `value` is an expression of `l` and `r`, which are each part of `a` and of `b` in turn.
#define EACH(Part, value, join, start) ([&] { \
  unsigned d = start; \
  for (unsigned at = 0, width = 8 * sizeof(Part); at < 32; at += width) { const int l = Part(a >> at), r = Part(b >> at), part = value; d += join; } \
  return d; }())
#define PARTS(Part, value) EACH(Part, value, (part & (1 << width) - 1) << at, 0)
#define SUM(Part, value, start) EACH(Part, value, part, start)
static double clamped(double value, double low, double high) { return value != value ? 0 : fmin(fmax(value, low), high); }
#endif
#define CASE(device, host) NEAR(0, device, host)
#define SAME(value) NEAR(0, value, value)

template <typename T> SHARED_CODE u64 bits(T value) {
  if (!(value == value)) return ~0ull;
  u64 result = 0;
  memcpy(&result, &value, sizeof value);
  return result;
}

SHARED_CODE u64 pick(int input, int operand) {
  u64 hash = (input * 4 + operand + 1) * 0x9e3779b97f4a7c15ull;
  hash = (hash ^ hash >> 29) * 0xbf58476d1ce4e5b9ull;
  hash ^= hash >> 32;
  const u64 edges[] = {0, 1, ~0ull, 1ull << 31, (1ull << 31) - 1, 1ull << 63, 0x7f800000, 0x7f7fffff};
  return hash % 5 == 0 ? edges[hash >> 61] : hash % 5 == 1 ? hash >> 54 : hash;
}

SHARED_CODE int evaluate(int input, u64 *out) {
  int count = 0;
  const u64 x = pick(input, 0), y = pick(input, 1), z = pick(input, 2);
  const unsigned a = x, b = y, c = z;
  const int i = a, j = b;
  const short s = a, t = b;
  // Any bit pattern, and then numbers of ordinary size.
  float f, g, h;
  memcpy(&f, &a, 4), memcpy(&g, &b, 4), memcpy(&h, &c, 4);
  const float p = i % 100000 / 997.0f, q = j % 1000 / 61.0f + 0.01f, r = c % 4096 / 7.0f;
  const double d = i64(x) % 1000000007 / 9973.0, e = j / 77777.0 + 0.3;

  SAME(a + b); SAME(a - b); SAME(a * b + c); SAME(a / (b | 1)); SAME(a % (b | 1)); SAME(i / (j & 0xfff | 2)); SAME(i % (-(j & 255) - 2));
  SAME(a / 7); SAME(i / 10); SAME(i % 8); SAME(a << b % 32); SAME(a >> b % 32); SAME(i >> b % 32); SAME(~a & b | a ^ c);
  SAME(x + y); SAME(x - y); SAME(x * y + z); SAME(x / (y | 1)); SAME(i64(x) % (i64(y >> 9) | 2)); SAME(x << b % 64); SAME(i64(x) >> b % 64);
  SAME(i64(i) * j + i64(z)); SAME(u64(a) * b); SAME(z + i64(i) * 8); SAME(z + u64(a) * 12); SAME(z + i64(i) * -4);
  SAME(short(s * t)); SAME(int(s) * t); SAME(short(s / (t & 63 | 2))); SAME(int8_t(a) + uint8_t(b)); SAME(i64(int8_t(a))); SAME(u64(uint16_t(x)));
  SAME(i < j); SAME(a <= b); SAME(i64(x) > i64(y)); SAME(x >= y); SAME(s < t); SAME(a != b && (i > 0 || x == z)); SAME(i > j ? x : y);
  SAME((unsigned __int128)x * y + z >> 64 == 0); SAME(u64(((__int128)i64(x) * i64(y) - z) >> 40));
  SAME(u64((unsigned __int128)x * y % (z | 1))); SAME(u64(((__int128)i64(x) * i64(y) + 5) / ((__int128)z * c | 2)));
  CASE(min(i, j), i < j ? i : j); CASE(max(a, b), a > b ? a : b); CASE(abs(i | 1), abs(i | 1));
  CASE(__mulhi(i, j), int(i64(i) * j >> 32)); CASE(__umulhi(a, b), unsigned(u64(a) * b >> 32));
  CASE(__umul64hi(x, y), u64((unsigned __int128)x * y >> 64)); CASE(__mul64hi(x, y), i64((__int128)i64(x) * i64(y) >> 64));
  CASE(__mul24(i, j), (i << 8 >> 8) * (j << 8 >> 8)); CASE(__usad(a, b, c), (a > b ? a - b : b - a) + c);
  CASE(__popcll(x), __builtin_popcountll(x)); CASE(__clz(a), 31 - highest(a)); CASE(__clzll(x), 63 - highest(x)); CASE(__ffs(a), __builtin_ffs(a));
  CASE(__brev(a), unsigned(reversed(a, 32))); CASE(__brevll(x), reversed(x, 64)); CASE(__byte_perm(a, b, c), permuted(u64(b) << 32 | a, c));
  CASE(__funnelshift_l(a, b, c), unsigned((u64(b) << 32 | a) << c % 32 >> 32)); CASE(__funnelshift_rc(a, b, c), unsigned((u64(b) << 32 | a) >> (c < 32 ? c : 32)));
  CASE(dp4a(i, j, c), dot(i, j, c)); SAME(a >> 5 & 0x7ff); SAME(i << 7 >> 20); SAME(a & ~0xff0u | (b & 0xff) << 4);
  CASE(__vabsdiffu4(a, b), PARTS(uint8_t, abs(l - r))); CASE(__vsadu2(a, b), SUM(uint16_t, abs(l - r), 0));
  CASE(__vadd2(a, b), PARTS(uint16_t, l + r)); CASE(__vimin_s16x2_relu(a, b), PARTS(int16_t, l < 0 || r < 0 ? 0 : l < r ? l : r));
  CASE(PTX("vsub4.s32.s32.s32.sat"), PARTS(int8_t, clamped(l - r, -128, 127))); CASE(PTX("vset4.u32.u32.lt.add"), SUM(uint8_t, l < r, c));
  CASE(PTX("vavrg2.s32.s32.s32"), PARTS(int16_t, round((l + r) / 2.0))); CASE(PTX("vmax4.u32.u32.u32"), PARTS(uint8_t, l > r ? l : r));
  CASE(PTX("cvt.pack.sat.u8.s32.b32"), c << 16 | unsigned(clamped(i, 0, 255)) << 8 | unsigned(clamped(j, 0, 255)));

  SAME(f + g); SAME(f - g); SAME(f * g); SAME(f / g); SAME(fmaf(f, g, h)); SAME(sqrtf(f)); SAME(-f); SAME(fabsf(f)); SAME(copysignf(f, q));
  SAME(fminf(p, q)); SAME(fmaxf(p, NAN)); SAME(f < g); SAME(!(f >= g)); SAME(f != g); SAME(std::isinf(f)); SAME(std::isnan(f));
  SAME(floorf(f)); SAME(ceilf(p)); SAME(truncf(p)); SAME(rintf(p / 2)); SAME(roundf(p)); SAME(fmodf(p, q));
  SAME(d + e); SAME(d * e); SAME(d / e); SAME(fma(d, e, double(p))); SAME(sqrt(d)); SAME(floor(d)); SAME(d <= e); SAME(fmin(d, e));
  SAME(float(i)); SAME(float(a)); SAME(float(x)); SAME(float(i64(x))); SAME(double(x)); SAME(double(f)); SAME(float(d * e));
  SAME(int(p)); SAME(unsigned(r)); SAME(i64(d * e)); SAME(short(p)); SAME(uint8_t(r / 3));
  CASE(__float2int_rz(f), int(clamped(f, INT32_MIN, INT32_MAX))); CASE(__float2uint_rd(f), unsigned(clamped(floorf(f), 0, UINT32_MAX)));
  CASE(__float2int_rn(p), int(rintf(p))); CASE(__saturatef(p / 50), float(clamped(p / 50, 0, 1)));
  CASE(__fadd_rd(f, g), ROUNDED(FE_DOWNWARD, float, f + g)); CASE(__fadd_ru(p, h), ROUNDED(FE_UPWARD, float, p + h));
  CASE(__fmul_rz(f, g), ROUNDED(FE_TOWARDZERO, float, f * g)); CASE(__fdiv_ru(f, g), ROUNDED(FE_UPWARD, float, f / g));
  CASE(__fmaf_rd(p, q, h), ROUNDED(FE_DOWNWARD, float, fmaf(p, q, h))); CASE(__fsqrt_ru(r), ROUNDED(FE_UPWARD, float, sqrtf(r)));
  CASE(__dadd_rz(d, e), ROUNDED(FE_TOWARDZERO, double, d + e)); CASE(__dmul_ru(d, e), ROUNDED(FE_UPWARD, double, d * e));
  CASE(__ddiv_rd(d, e), ROUNDED(FE_DOWNWARD, double, d / e)); CASE(__fma_ru(d, e, p), ROUNDED(FE_UPWARD, double, fma(d, e, double(p))));
  CASE(__ull2float_rz(x), ROUNDED(FE_TOWARDZERO, float, float(x))); CASE(__double2float_ru(d), ROUNDED(FE_UPWARD, float, float(d)));
  const double tiny = d * 1e-160, small = e * 1e-162, subnormal = e * 1e-315;
  CASE(__dmul_ru(tiny, small), ROUNDED(FE_UPWARD, double, tiny * small)); CASE(__dmul_rd(tiny, subnormal), ROUNDED(FE_DOWNWARD, double, tiny * subnormal));
  CASE(__ddiv_rz(subnormal, d), ROUNDED(FE_TOWARDZERO, double, subnormal / d)); CASE(__dsqrt_ru(subnormal), ROUNDED(FE_UPWARD, double, sqrt(subnormal)));
  const double large = (1 + fabs(d) / (1 + fabs(d)) / 8) * 0x1p1022, debt = -large * 1.7;
  CASE(__fma_rd(large, 4.1, debt), ROUNDED(FE_DOWNWARD, double, fma(large, 4.1, debt)));
  CASE(__fma_ru(tiny, tiny, subnormal), ROUNDED(FE_UPWARD, double, fma(tiny, tiny, subnormal))); CASE(__fma_rd(tiny, subnormal, e), ROUNDED(FE_DOWNWARD, double, fma(tiny, subnormal, e)));
  NEAR(3, sinf(p), sinf(p)); NEAR(3, cosf(p * 1e6f), cosf(p * 1e6f)); NEAR(3, expf(q), expf(q)); NEAR(3, logf(r), logf(r)); NEAR(5, powf(r, q / 4), powf(r, q / 4));
  NEAR(3, tanhf(q), tanhf(q)); NEAR(4, atan2f(p, q), atan2f(p, q)); NEAR(2, rsqrtf(r), 1 / sqrtf(r));
  NEAR(3, sin(d), sin(d)); NEAR(3, exp(e / 1000), exp(e / 1000)); NEAR(3, log(fabs(d)), log(fabs(d))); NEAR(3, pow(fabs(d), 1.7), pow(fabs(d), 1.7));

  const __half u = __float2half(p), v = __float2half(q);
  const __nv_bfloat16 m = __float2bfloat16(p), n = __float2bfloat16(q);
  SAME(__float2half(f)); SAME(__float2half(p * 1e-6f)); SAME(__float2half_rz(p * 999)); SAME(__float2half_ru(q)); SAME(__double2half(d)); SAME(__half2float(u));
  SAME(__hadd(u, v)); SAME(__hmul(u, v)); SAME(__hneg(u)); SAME(__hmax(u, v)); SAME(__hlt(u, v)); SAME(__half2int_rz(u)); SAME(__int2half_rn(s));
  CASE(__hfma(u, v, u), __double2half(fma(double(float(u)), float(v), float(u))));
  SAME(__hmul2(__halves2half2(u, v), __floats2half2_rn(r, q))); SAME(__hgt2_mask(__halves2half2(u, v), __halves2half2(v, u)));
  SAME(__float2bfloat16(f)); SAME(__float2bfloat16_rz(p)); SAME(__bfloat162float(m)); SAME(__hadd(m, n)); SAME(__hmul(m, n)); SAME(__hge(m, n));
  SAME(__hadd2(__halves2bfloat162(m, n), __floats2bfloat162_rn(r, q)));
  SAME(__nv_fp8x2_e4m3(float2{p * 9, q / 400}).__x); SAME(__nv_fp8x2_e5m2(float2{f == f ? f : 0, q}).__x); SAME(__nv_fp8_e4m3(u).__x);
  SAME(__nv_fp8_e4m3(f == f ? f : 0).__x);
  SAME(__half(__nv_cvt_fp8_to_halfraw(input, __NV_E4M3))); SAME(__half(__nv_cvt_fp8_to_halfraw(input, __NV_E5M2)));
  return count;
}

#ifdef __CUDACC__
extern "C" __global__ void compute(u64 *out) {
  const int input = blockIdx.x * blockDim.x + threadIdx.x;
  evaluate(input, out + input);
}
#else
int main() {
  int count = 0;
  for (int input = 0; input < kInputs; input++) count = evaluate(input, nullptr);
  for (int index = 0; index < count; index++) {
    printf("%s\t%d", texts[index], tolerances[index]);
    for (u64 value : results[index]) printf("\t%lx", value);
    printf("\n");
  }
}
#endif
