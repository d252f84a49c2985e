// Elementary functions without branches or tables, so that loops over them become vector code. Each is within 1 ulp on
// its ordinary range, and the caller leaves other arguments to the C library. They need a fused multiply-add.
//
// Arguments are reduced in pairs of doubles, whose sum carries about 100 bits, and the rest is a Taylor series.
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FMA __builtin_fma
#define ABS __builtin_fabs
#define WITH_SIGN __builtin_copysign

typedef struct {
  double high, low;
} pair;

/** Adding this to a small number rounds it, and leaves the whole number in the lowest bits. */
#define ROUNDER 0x1.8p52
#define ONE ((pair){1, 0})
#define HALF_PI ((pair){0x1.921fb54442d18p0, 0x1.1a62633145c07p-54})
#define LOG2_E ((pair){0x1.71547652b82fep0, 0x1.777d0ffda0d24p-56})
#define LOG10_E ((pair){0x1.bcb7b1526e50ep-2, 0x1.95355baaafad3p-57})
#define THIRD ((pair){0x1.5555555555555p-2, 0x1.5555555555555p-56})
/** The first part ends in zeros, so that its product with an exponent is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

INLINE uint64_t bits_of(double x) { uint64_t bits; memcpy(&bits, &x, 8); return bits; }
INLINE double double_of(uint64_t bits) { double x; memcpy(&x, &bits, 8); return x; }

INLINE pair single(double x) { return (pair){x, 0}; }
INLINE double rounded(pair a) { return a.high + a.low; }
INLINE pair scaled(pair a, double power_of_two) { return (pair){a.high * power_of_two, a.low * power_of_two}; }
INLINE pair either(int test, pair a, pair b) { return (pair){test ? a.high : b.high, test ? a.low : b.low}; }
INLINE pair exact_product(double a, double b) { return (pair){a * b, FMA(a, b, -(a * b))}; }
/** For |a| >= |b|. */
INLINE pair ordered_sum(double a, double b) { return (pair){a + b, b - (a + b - a)}; }

INLINE pair exact_sum(double a, double b) {
  double sum = a + b, taken = sum - a;
  return (pair){sum, (a - (sum - taken)) + (b - taken)};
}

INLINE pair plus(pair a, pair b) {
  pair sum = exact_sum(a.high, b.high);
  return ordered_sum(sum.high, sum.low + (a.low + b.low));
}

INLINE pair minus(pair a, pair b) { return plus(a, scaled(b, -1)); }

INLINE pair times(pair a, pair b) {
  pair product = exact_product(a.high, b.high);
  return (pair){product.high, FMA(a.high, b.low, FMA(a.low, b.high, product.low))};
}

INLINE pair over(pair a, pair b) {
  double inverse = 1 / b.high, quotient = a.high * inverse;
  return ordered_sum(quotient, (FMA(-quotient, b.high, a.high) + FMA(-quotient, b.low, a.low)) * inverse);
}

/** For a above 0. */
INLINE pair root(pair a) {
  double high = __builtin_sqrt(a.high);
  return (pair){high, (FMA(-high, high, a.high) + a.low) / (2 * high)};
}

INLINE double horner(double x, const double *terms, int count) {
  double sum = terms[count - 1];
#pragma GCC unroll 32
  for (int i = count - 2; i >= 0; i--) sum = FMA(sum, x, terms[i]);
  return sum;
}

#define SERIES(x, ...) horner(x, (const double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__}) / 8)

/** (e^r - 1 - r - r^2/2) / r^3, for |r| up to ln(2)/2. */
INLINE double exp_tail(double r) {
  return SERIES(r, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800,
                1. / 479001600, 1. / 6227020800);
}

/** 2^k, where `shifted` is k + ROUNDER. */
INLINE double power_of_two(double shifted) { return double_of((bits_of(shifted) + 1023) << 52); }

INLINE double vector_exp(double x) {
  double shifted = FMA(x, LOG2_E.high, ROUNDER), k = shifted - ROUNDER;
  double high = FMA(-k, LN2_HIGH, x), low = -k * LN2_LOW, r = high + low;
  return (1 + (high + FMA(r * r, FMA(r, exp_tail(r), 0.5), low))) * power_of_two(shifted);
}

/** e^x is `scale` times 1 plus the result. */
INLINE pair exp_excess(pair x, double *scale) {
  double shifted = FMA(x.high, LOG2_E.high, ROUNDER), k = shifted - ROUNDER;
  pair r = exact_sum(FMA(-k, LN2_HIGH, x.high), FMA(-k, LN2_LOW, x.low)), square = exact_product(r.high, r.high);
  pair sum = ordered_sum(r.high, square.high / 2);
  *scale = power_of_two(shifted);
  double tail = FMA(square.high * r.high, exp_tail(r.high), square.low / 2);
  return ordered_sum(sum.high, sum.low + FMA(r.low, 1 + sum.high, tail));
}

INLINE double exp_rounded(pair x) {
  double scale;
  return rounded(plus(ONE, exp_excess(x, &scale))) * scale;
}

INLINE pair expm1_pair(double x) {
  double scale;
  pair excess = exp_excess(single(x), &scale);
  return plus(exact_sum(scale, -1), scaled(excess, scale));
}

/** Splits a normal x above 0 into 2^k times the result, which is between sqrt(1/2) and sqrt(2). */
INLINE double mantissa(double x, double *k) {
  uint64_t exponent = (bits_of(x) + (bits_of(1) - bits_of(0.7071067811865476))) >> 52;
  *k = double_of(exponent | bits_of(0x1p52)) - (0x1p52 + 1023);
  return double_of(bits_of(x) - ((exponent - 1023) << 52));
}

/** (atanh(s) - s - s^3/3) / s^5, of z = s^2 up to 0.03. */
INLINE double atanh_tail(double z) {
  return SERIES(z, 1. / 5, 1. / 7, 1. / 9, 1. / 11, 1. / 13, 1. / 15, 1. / 17, 1. / 19, 1. / 21, 1. / 23, 1. / 25);
}

/** ln(1 + f) = 2 atanh(s) with s = f / (2 + f), and 2s = f - f^2/2 + s f^2/2. */
INLINE double vector_log(double x) {
  double k, f = mantissa(x, &k) - 1, s = f / (2 + f), z = s * s, half_square = f * f / 2;
  double rest = 2 * z * FMA(z, atanh_tail(z), THIRD.high);
  return FMA(k, LN2_HIGH, f - (half_square - FMA(s, half_square + rest, k * LN2_LOW)));
}

/** As `vector_log`, to about 55 bits. Its low part may be a twentieth of the whole. */
INLINE pair quick_log(pair x) {
  double k, m = mantissa(x.high, &k);
  pair f = exact_sum(m - 1, x.low * power_of_two(ROUNDER - k)), half_square = exact_product(f.high, f.high / 2);
  double s = f.high / (2 + f.high), z = s * s, rest = 2 * z * FMA(z, atanh_tail(z), THIRD.high);
  pair lead = ordered_sum(f.high, -half_square.high), sum = ordered_sum(k * LN2_HIGH, lead.high);
  double crumbs = FMA(f.low, 1 - 2 * s, lead.low - half_square.low) + FMA(k, LN2_LOW, sum.low);
  return (pair){sum.high, FMA(s, half_square.high + rest, crumbs)};
}

/** To about 68 bits, which a power needs. */
INLINE pair log_pair(pair x) {
  double k, m = mantissa(x.high, &k);
  pair f = exact_sum(m - 1, x.low * power_of_two(ROUNDER - k));
  pair s = over(f, plus(single(2), f)), z = times(s, s), cube = times(s, z);
  pair half = plus(s, times(cube, plus(THIRD, single(z.high * atanh_tail(z.high)))));
  return plus(ordered_sum(k * LN2_HIGH, k * LN2_LOW), scaled(half, 2));
}

/** The sine and the cosine of x less a whole number of right angles, which is in the lowest bits of `quarters`. */
INLINE void sine_and_cosine(double x, uint64_t *quarters, pair *sine, pair *cosine) {
  double shifted = FMA(x, 1 / HALF_PI.high, ROUNDER), n = shifted - ROUNDER;
  pair r = minus(single(FMA(-n, HALF_PI.high, x)), exact_product(n, HALF_PI.low));
  r.low = FMA(-n, -0x1.f1976b7ed8fbcp-110, r.low);
  pair z = times(r, r);
  double odd = SERIES(z.high, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800, 1. / 6227020800, -1. / 1307674368000,
                      1. / 355687428096000);
  double even = SERIES(z.high, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800, 1. / 479001600, -1. / 87178291200,
                       1. / 20922789888000, -1. / 6402373705728000);
  pair bend = times(times(r, z), (pair){-THIRD.high / 2, -THIRD.low / 2});
  pair s = ordered_sum(r.high, bend.high), c = ordered_sum(1, -z.high / 2);
  *sine = ordered_sum(s.high, s.low + FMA(r.high * z.high * z.high, odd, r.low + bend.low));
  *cosine = ordered_sum(c.high, c.low + FMA(z.high * z.high, even, -z.low / 2));
  *quarters = bits_of(shifted);
}

/** The sine of x plus so many right angles. */
INLINE double turned_sine(double x, int more) {
  uint64_t quarters;
  pair sine, cosine;
  sine_and_cosine(x, &quarters, &sine, &cosine);
  uint64_t odd = -((quarters += more) & 1);
  return double_of(((bits_of(cosine.high) & odd) | (bits_of(sine.high) & ~odd)) ^ ((quarters & 2) << 62));
}

INLINE double vector_tan(double x) {
  uint64_t quarters;
  pair sine, cosine;
  sine_and_cosine(x, &quarters, &sine, &cosine);
  int odd = double_of((quarters & 1) << 62) != 0;
  return over(either(odd, scaled(cosine, -1), sine), either(odd, sine, cosine)).high;
}

/** So many right angles, plus a multiple of an arc that is smaller than they are. */
INLINE double turned_arc(double quarters, double multiple, pair arc) {
  pair whole = exact_product(quarters, HALF_PI.high), sum = ordered_sum(whole.high, multiple * arc.high);
  return sum.high + FMA(multiple, arc.low, FMA(quarters, HALF_PI.low, sum.low + whole.low));
}

/** The angle of the point (x, y), where y is above 0. */
INLINE double angle(double y, double x) {
  int steep = y > ABS(x);
  double small = steep ? ABS(x) : y, large = steep ? y : ABS(x);
  int turned = small > 0.41421356237309503 * large;
  pair t = over(ordered_sum(turned ? -large : 0, small), ordered_sum(large, turned ? small : 0));
  double z = t.high * t.high;
  double tail = SERIES(z, -1. / 3, 1. / 5, -1. / 7, 1. / 9, -1. / 11, 1. / 13, -1. / 15, 1. / 17, -1. / 19, 1. / 21, -1. / 23,
                       1. / 25, -1. / 27, 1. / 29, -1. / 31, 1. / 33, -1. / 35, 1. / 37, -1. / 39, 1. / 41, -1. / 43);
  double least = turned ? 0.5 : 0, acute = steep ? 1 - least : least, sign = steep ? -1 : 1;
  pair arc = {t.high, FMA(t.high * z, tail, t.low * (1 - z))};
  return turned_arc(x < 0 ? 2 - acute : acute, x < 0 ? -sign : sign, arc);
}

/** asin of a size up to 1/2, and beyond it half of acos. The polynomial interpolates at Chebyshev's points. */
INLINE pair small_arc(double size) {
  double z = size > 0.5 ? (1 - size) / 2 : size * size;
  pair sine = either(size > 0.5, root(single(z)), single(size));
  double tail = SERIES(z, 0.16666666666666669, 0.07499999999998433, 0.04464285714635543, 0.030381944138531257,
                       0.022372172942149614, 0.017352392720874535, 0.013971212973504728, 0.011479177415510347,
                       0.010322814348819485, 0.0054575067218522585, 0.017400879440063584, -0.014851887075384136,
                       0.028757851375197662);
  return (pair){sine.high, FMA(sine.high * z, tail, sine.low)};
}

INLINE double vector_asin(double x) {
  int is_steep = ABS(x) > 0.5;
  return WITH_SIGN(turned_arc(is_steep ? 1 : 0, is_steep ? -2 : 1, small_arc(ABS(x))), x);
}

INLINE double vector_acos(double x) {
  int is_steep = ABS(x) > 0.5;
  double sign = WITH_SIGN(1, x);
  return turned_arc(is_steep ? 1 - sign : 1, is_steep ? 2 * sign : -sign, small_arc(ABS(x)));
}

/** sqrt(x^2 + offset) */
INLINE pair leg(double x, double offset) { return root(plus(single(offset), exact_product(x, x))); }

INLINE double vector_sin(double x) { return turned_sine(x, 0); }
INLINE double vector_cos(double x) { return turned_sine(x, 1); }
INLINE double vector_expm1(double x) { return expm1_pair(x).high; }
INLINE double vector_log2(double x) { return rounded(times(quick_log(single(x)), LOG2_E)); }
INLINE double vector_log10(double x) { return rounded(times(quick_log(single(x)), LOG10_E)); }
INLINE double vector_log1p(double x) { return rounded(quick_log(exact_sum(1, x))); }
INLINE double vector_pow(double x, double y) { return exp_rounded(times(log_pair(single(x)), single(y))); }
INLINE double vector_cbrt(double x) { return WITH_SIGN(exp_rounded(times(log_pair(single(ABS(x))), THIRD)), x); }
INLINE double vector_atan2(double y, double x) { return WITH_SIGN(angle(ABS(y), x), y); }
INLINE double vector_atan(double x) { return vector_atan2(x, 1); }
INLINE double vector_asinh(double x) { return WITH_SIGN(rounded(quick_log(plus(single(ABS(x)), leg(x, 1)))), x); }
INLINE double vector_acosh(double x) { return rounded(quick_log(plus(single(x), leg(x, -1)))); }
INLINE double vector_atanh(double x) { return rounded(quick_log(over(exact_sum(1, x), exact_sum(1, -x)))) / 2; }

INLINE double vector_sinh(double x) {
  pair grown = expm1_pair(ABS(x));
  return WITH_SIGN(plus(grown, over(grown, plus(ONE, grown))).high / 2, x);
}

INLINE double vector_cosh(double x) {
  pair whole = plus(ONE, expm1_pair(ABS(x)));
  return plus(whole, over(ONE, whole)).high / 2;
}

INLINE double vector_tanh(double x) {
  pair grown = expm1_pair(2 * (ABS(x) < 20 ? ABS(x) : 20));
  return WITH_SIGN(over(grown, plus(single(2), grown)).high, x);
}

/** The quotient may have been rounded up to a whole number, and then the first remainder is below 0. */
INLINE double vector_fmod(double x, double y) {
  double rest = FMA(-__builtin_trunc(ABS(x) / ABS(y)), ABS(y), ABS(x));
  return WITH_SIGN(rest < 0 ? rest + ABS(y) : rest, x);
}

/** At least |ln x|, for a normal x above 0. */
INLINE double log_bound(double x) {
  double k, m = mantissa(x, &k);
  return 0.7 * ABS(k) + 1.2 * ABS(m - 1);
}

/** Two polynomials that interpolate at Chebyshev's points: erf(x)/x - 1 of x^2 up to 1, and beyond erfc(x) e^(x^2) of (x - 1)/(x + 2). */
INLINE double vector_erf(double x) {
  double size = ABS(x) < 6 ? ABS(x) : 6;
  pair square = exact_product(size, size);
  double near = SERIES(square.high, 0.11283791670954879, -0.026866170645076792, 0.0052239776248180145,
                       -0.000854832698083379, 0.0001205533111164271, -1.4925595266831182e-05, 1.6461000484121368e-06,
                       -1.6350312701054695e-07, 1.4659775274047436e-08, -1.1372848856791674e-09, 5.957176147748911e-11);
  double far = SERIES((size - 1) / (size + 2), 0.42758357615580705, -0.8196360443517126, 0.5697080079975657, -0.18007610117776723,
                      -0.025632375308066672, 0.027560934959461283, 0.00642589093763548, -0.004432878050742287,
                      -0.0025206326862176527, 0.0001600914430602885, 0.000974575207140916, -0.00019913189595461442,
                      0.0005572296304763596, -0.0006928182831925435, 0.00021983784535390308);
  near = FMA(square.high * square.high, near, -0.3761263890318375 * square.low) + FMA(square.high, -0.3761263890318375, 0.1283791670955126);
  return WITH_SIGN(size < 1 ? FMA(size, near, size) : FMA(-vector_exp(-square.high), FMA(-square.low, far, far), 1), x);
}

/** For any x, and without a fused multiply-add. The power of two comes in two factors, so that the last may overflow or vanish. */
INLINE float vector_expf(float given) {
  float x = given > 89 ? 89 : given < -104 ? -104 : given;
  float shifted = x * 1.44269504f + 0x1.8p23f, k = shifted - 0x1.8p23f;
  float high = x - k * 0x1.62e4p-1f, low = k * -0x1.7f7d1cp-20f, r = high + low;
  float tail = 0.5f + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720 + r * (1.f / 5040 + r * (1.f / 40320))))));
  int32_t whole;
  memcpy(&whole, &shifted, 4);
  whole -= 0x4b400000;
  uint32_t first = (uint32_t)((whole >> 1) + 127) << 23, second = (uint32_t)(whole - (whole >> 1) + 127) << 23;
  float one, other;
  memcpy(&one, &first, 4);
  memcpy(&other, &second, 4);
  return (1 + (high + (r * r * tail + low))) * one * other;
}
