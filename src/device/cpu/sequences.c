// Loops in which an element depends on those before it, or on its place: running totals, selections, searches and random
// numbers. The build compiles them for each width of vectors, as ENTRY. Their callers have the same in JavaScript.
#include <math.h>
#include <stdbool.h>

#define ADDRESS(number) ((void *)(intptr_t)(number))

#define RUNNING_SUMS(name, real, wide)                                        \
  static void name(const scan_request *r) {                                   \
    const real *from = ADDRESS(r->from);                                      \
    real *to = ADDRESS(r->to);                                                \
    wide *restrict totals = ADDRESS(r->totals);                               \
    const int64_t lines = r->lines, length = r->length, inner = r->inner;     \
    for (int64_t line = 0, at = 0; line < lines; line++, totals += inner) {   \
      wide total = inner ? totals[0] : 0;                                     \
      for (int64_t k = 0; k < length && inner == 1; k++, at++) {              \
        total += from[at];                                                    \
        if (to) to[at] = total;                                               \
      }                                                                       \
      if (inner == 1) totals[0] = total;                                      \
      for (int64_t k = 0; k < length && inner > 1; k++, at += inner) {        \
        for (int64_t i = 0; i < inner; i++) totals[i] += from[at + i];        \
        for (int64_t i = 0; i < inner && to; i++) to[at + i] = totals[i];     \
      }                                                                       \
    }                                                                         \
  }
RUNNING_SUMS(sums_f64, double, double)
RUNNING_SUMS(sums_f32, float, double)
RUNNING_SUMS(sums_i64, int64_t, int64_t)

/** As in pgas/loops/scaled-products.ts. */
typedef struct {
  double value, unused, exponent;
} scaled_product;

INLINE bool is_moderate(double x) { return ABS(x) > 0x1p-500 && ABS(x) < 0x1p500; }

static scaled_product with_extreme_factor(scaled_product total, double factor) {
  int of_total = 0, of_factor = 0;
  const double product = frexp(total.value, &of_total) * frexp(factor, &of_factor);
  return (scaled_product){product, 0, total.exponent + (isfinite(product) ? of_total + of_factor : 0)};
}

INLINE scaled_product with_factor(scaled_product total, double factor) {
  const double product = total.value * factor;
  if (is_moderate(product) || total.value == 0) return (scaled_product){product, 0, total.exponent};
  return with_extreme_factor(total, factor);
}

INLINE double value_of(scaled_product total) {
  if (total.exponent == 0) return total.value;
  if (ABS(total.exponent) < 1023) return total.value * power_of_two(total.exponent + ROUNDER);
  if (ABS(total.exponent) < 1600) return ldexp(total.value, total.exponent);
  return total.value == 0 || !isfinite(total.value) ? total.value : total.value * (total.exponent < 0 ? 0 : INFINITY);
}

enum { COLUMNS = 256, MOST_ROWS = 480, LANES = 32 };

/**
 * Takes each column's factors into its total, or with a `step` of 0 all into one. Mantissas are multiplied and exponents added,
 * without a branch. A column with a factor that has neither, such as 0, is then done again.
 */
#define MULTIPLY_COLUMNS(name, real)                                                                        \
  static void name(scaled_product *totals, int step, const real *from, int rows, int64_t stride, int count) { \
    double mantissas[COLUMNS];                                                                              \
    int64_t exponents[COLUMNS], unusual[COLUMNS];                                                           \
    for (int i = 0; i < count; i++) mantissas[i] = 1, exponents[i] = -1023 * rows, unusual[i] = 0;          \
    for (int row = 0; row < rows; row++)                                                                    \
      for (int i = 0; i < count; i++) {                                                                     \
        const uint64_t bits = bits_of(from[row * stride + i]), exponent = bits >> 52 & 2047;                \
        mantissas[i] *= double_of((bits & ~bits_of(INFINITY)) | bits_of(1));                                \
        exponents[i] += exponent, unusual[i] |= (exponent - 1) | (exponent + 1);                            \
      }                                                                                                     \
    for (int i = 0; i < count; i++, totals += step) {                                                       \
      if (unusual[i] & 2048)                                                                                \
        for (int row = 0; row < rows; row++) *totals = with_factor(*totals, from[row * stride + i]);        \
      else *totals = with_factor(*totals, mantissas[i]), totals->exponent += exponents[i];                  \
    }                                                                                                       \
  }
MULTIPLY_COLUMNS(columns_f64, double)
MULTIPLY_COLUMNS(columns_f32, float)

#define LEAST(a, b) ((a) < (b) ? (a) : (b))

/** Whole products, without those on the way. A long line is taken as rows of `LANES`. */
#define WHOLE_PRODUCTS(name, real, columns)                                                                 \
  static void name(const scan_request *r) {                                                                 \
    const real *from = ADDRESS(r->from);                                                                    \
    scaled_product *totals = ADDRESS(r->totals);                                                            \
    const int64_t length = r->length, inner = r->inner, width = inner == 1 ? LANES : inner;                 \
    const int64_t rows = inner == 1 ? length / LANES : length;                                              \
    for (int64_t line = 0; line < r->lines; line++, totals += inner, from += length * inner) {              \
      for (int64_t row = 0; row < rows; row += MOST_ROWS)                                                   \
        for (int64_t i = 0; i < width; i += COLUMNS)                                                        \
          columns(totals + i, inner > 1, from + row * width + i, LEAST(MOST_ROWS, rows - row), width, LEAST(COLUMNS, width - i)); \
      for (int64_t k = rows * LANES; inner == 1 && k < length; k++) *totals = with_factor(*totals, from[k]); \
    }                                                                                                       \
  }
WHOLE_PRODUCTS(whole_products_f64, double, columns_f64)
WHOLE_PRODUCTS(whole_products_f32, float, columns_f32)

#define RUNNING_PRODUCTS(name, real)                                        \
  static void name(const scan_request *r) {                                 \
    const real *from = ADDRESS(r->from);                                    \
    real *to = ADDRESS(r->to);                                              \
    scaled_product *restrict totals = ADDRESS(r->totals);                   \
    const int64_t lines = r->lines, length = r->length, inner = r->inner;   \
    for (int64_t line = 0, at = 0; line < lines && inner == 1; line++) {    \
      scaled_product total = totals[line];                                  \
      for (int64_t k = 0; k < length; k++, at++) {                          \
        total = with_factor(total, from[at]);                               \
        to[at] = value_of(total);                                           \
      }                                                                     \
      totals[line] = total;                                                 \
    }                                                                       \
    for (int64_t line = 0, at = 0; line < lines && inner > 1; line++)       \
      for (int64_t k = 0; k < length; k++)                                  \
        for (int64_t i = line * inner; i < (line + 1) * inner; i++, at++) { \
          totals[i] = with_factor(totals[i], from[at]);                     \
          to[at] = value_of(totals[i]);                                     \
        }                                                                   \
  }
RUNNING_PRODUCTS(products_f64, double)
RUNNING_PRODUCTS(products_f32, float)

// It is NaN unless all counts are whole and not negative.
static double total_of(const expansion_request *r) {
  const int64_t length = r->length;
  const uint8_t *mask = ADDRESS(r->counts);
  const int32_t *integers = ADDRESS(r->counts);
  const double *doubles = ADDRESS(r->counts);
  int64_t total = 0, signs = 0;
  if (r->type == B8)
    for (int64_t first = 0; first < length; first += 1 << 15) {
      uint16_t some = 0;
      for (int64_t i = first, end = length - first < 1 << 15 ? length : first + (1 << 15); i < end; i++) some += mask[i];
      total += some;
    }
  else if (r->type == I32)
    for (int64_t i = 0; i < length; i++) total += integers[i], signs |= integers[i];
  else
    for (int64_t i = 0; i < length && signs >= 0; i++)
      if (doubles[i] >= 0 && doubles[i] < 0x1p48 && doubles[i] == (int64_t)doubles[i]) signs = (total += (int64_t)doubles[i]);
      else signs = -1;
  return signs < 0 ? NAN : total;
}

INLINE void put(char *to, int64_t at, const char *values, int64_t i, int64_t first, const int bytes) {
  if (bytes) memcpy(to + at * bytes, values + i * bytes, bytes);
  else ((int64_t *)to)[at] = first + i;
}

INLINE uint64_t word_at(const uint8_t *bytes) { uint64_t word; memcpy(&word, bytes, 8); return word; }

/** One bit for each of 64 booleans. The product moves the low bit of each byte into the top byte. */
INLINE uint64_t packed_bits(const uint8_t *mask) {
  uint64_t bits = 0;
  for (int word = 0; word < 8; word++) {
    const uint64_t low_bits = word_at(mask + 8 * word) & 0x0101010101010101u;
    bits |= (low_bits * 0x0102040810204080u >> 56) << 8 * word;
  }
  return bits;
}

// Items of 0 bytes stand for indices. Writing an item whether or not it counts spares a branch that cannot be predicted.
INLINE void expand_items(const expansion_request *r, const int bytes) {
  enum { WRITTEN = 4, BATCH = 128 };
  const uint8_t *mask = ADDRESS(r->counts);
  const char *values = ADDRESS(r->values);
  char *to = ADDRESS(r->to);
  const int64_t length = r->length, total = r->total, first = r->first, type = r->type;
  int64_t i = 0, done = 0;
  while (type == B8 && i + 64 <= length && done < total) {
    // The places come first, so that the items of a sparse mask are fetched together.
    int64_t places[BATCH + 64], count = 0;
    for (; count < BATCH && i + 64 <= length; i += 64)
      for (uint64_t bits = packed_bits(mask + i); bits; bits &= bits - 1) places[count++] = i + __builtin_ctzll(bits);
    if (count > total - done) count = total - done;
    for (int64_t k = 0; k < count; k++) put(to, done + k, values, places[k], first, bytes);
    done += count;
  }
  for (; i < length && done < total; i++) {
    const int64_t count = type == B8 ? mask[i] : type == I32 ? ((const int32_t *)mask)[i] : ((const double *)mask)[i];
    int64_t copy = 0;
    if (done + WRITTEN <= total)
      for (; copy < WRITTEN; copy++) put(to, done + copy, values, i, first, bytes);
    for (; copy < count; copy++) put(to, done + copy, values, i, first, bytes);
    done += count;
  }
}

static void expand(const expansion_request *r) {
  switch ((int)r->item_bytes) {
    case 0: return expand_items(r, 0);
    case 1: return expand_items(r, 1);
    case 2: return expand_items(r, 2);
    case 4: return expand_items(r, 4);
    case 8: return expand_items(r, 8);
    default: return expand_items(r, 16);
  }
}

// A batch of searches takes each step together, so that their loads overlap. No branch depends on the data.
#define SEARCH(name, real)                                                                          \
  static void name(const search_request *r) {                                                       \
    enum { BATCH = 64 };                                                                            \
    const real *sorted = ADDRESS(r->sorted), *values = ADDRESS(r->values);                          \
    int32_t *restrict places = ADDRESS(r->places);                                                  \
    const int64_t total = r->count, is_right = r->is_right, nan_place = r->nan_place;               \
    for (int64_t first = 0; first < total; first += BATCH, values += BATCH, places += BATCH) {      \
      const int count = total - first < BATCH ? total - first : BATCH;                              \
      for (int i = 0; i < count; i++) places[i] = 0;                                                \
      for (int64_t open = r->length + 1; open > 1; open -= open / 2) {                              \
        const int32_t half = open / 2, next = (open - half) / 2;                                    \
        for (int i = 0; i < count; i++) {                                                           \
          const real entry = sorted[places[i] + half - 1];                                          \
          places[i] += half & -(is_right ? entry <= values[i] : entry < values[i]);                 \
          __builtin_prefetch(sorted + places[i] + next - 1);                                        \
        }                                                                                           \
      }                                                                                             \
      for (int i = 0; i < count; i++) places[i] = values[i] == values[i] ? places[i] : nan_place;   \
    }                                                                                               \
  }
SEARCH(search_f64, double)
SEARCH(search_f32, float)
SEARCH(search_i64, int64_t)
SEARCH(search_i32, int32_t)

enum { DRAWS = 256 };

// As pgas/loops/threefry.ts does, for so many counters from `first` on. With `is_short` the numbers have 24 bits.
static void draw_uniform(double *restrict to, int count, uint64_t first, uint32_t key0, uint32_t key1, bool is_short) {
  static const int TURNS[] = {13, 15, 26, 6, 17, 29, 16, 24};
  const uint32_t keys[] = {key0, key1, key0 ^ key1 ^ 0x1bd11bda}, low = first, high = first >> 32;
  const uint32_t upper_bits = is_short ? 0xffffff00 : 0xffffffff, lower_bits = is_short ? 0 : 0x1fffff;
  for (int i = 0; i < count; i++) {
    uint32_t x = low + i + key0, y = high + (low + i < low) + key1;
#pragma GCC unroll 20
    for (int round = 0; round < 20; round++) {
      x += y;
      y = (y << TURNS[round % 8] | y >> (32 - TURNS[round % 8])) ^ x;
      if (round % 4 == 3) x += keys[(round / 4 + 1) % 3], y += keys[(round / 4 + 2) % 3] + round / 4 + 1;
    }
    to[i] = ((int32_t)((x & upper_bits) ^ 0x80000000) + 0x1p31 + (int32_t)(y >> 11 & lower_bits) * 0x1p-21) * 0x1p-32;
  }
}

#if HAS_FMA
#define LOG vector_log
#define COS vector_cos
#else
#define LOG log
#define COS cos
#endif

static void draw(const draw_request *r) {
  const int64_t total = r->count, each = r->is_normal ? 2 : 1;
  double uniform[2 * DRAWS], normal[DRAWS];
  const double *drawn = r->is_normal ? normal : uniform;
  for (int64_t done = 0; done < total; done += DRAWS) {
    const int count = total - done < DRAWS ? total - done : DRAWS;
    draw_uniform(uniform, each * count, each * ((int64_t)r->first + done), (int64_t)r->key0, (int64_t)r->key1, each == 1 && r->type == F32);
    if (each == 2)
      for (int i = 0; i < count; i++) normal[i] = __builtin_sqrt(-2 * LOG(1 - uniform[2 * i])) * COS(2 * M_PI * uniform[2 * i + 1]);
    if (r->type == F64) memcpy((double *)ADDRESS(r->to) + done, drawn, 8 * count);
    else
      for (int i = 0; i < count; i++) ((float *)ADDRESS(r->to))[done + i] = drawn[i];
  }
}

void ENTRY(double *request) {
  void *fields = request + 1;
  const int type = request[1];
  switch ((int)request[0]) {
    case SEQUENCE_SUMS: return (type == F64 ? sums_f64 : type == F32 ? sums_f32 : sums_i64)(fields);
    case SEQUENCE_PRODUCTS:
      if (!((scan_request *)fields)->to) return (type == F64 ? whole_products_f64 : whole_products_f32)(fields);
      return (type == F64 ? products_f64 : products_f32)(fields);
    case SEQUENCE_TOTAL: ((expansion_request *)fields)->total = total_of(fields); return;
    case SEQUENCE_EXPAND: return expand(fields);
    case SEQUENCE_SEARCH: return (type == F64 ? search_f64 : type == F32 ? search_f32 : type == I64 ? search_i64 : search_i32)(fields);
    case SEQUENCE_DRAW: return draw(fields);
  }
}
