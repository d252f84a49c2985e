// A stable sort. Values become unsigned keys in their order. These are dealt into buckets by where they lie between the least
// and the greatest, and each bucket again, so that after a pass or two all the work is in the cache.
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define SIGN (1ull << 63)

enum { FEW = 24, IN_CACHE = 1 << 13, WIDE_BUCKETS = 1 << 10, NARROW = 1 << 10 };

/** A record is `width` words: its key, and in a sort with indices its index. */
typedef uint64_t word;

/** All NaNs are equal and last, and -0 equals 0. */
INLINE word key_of(double x) {
  word bits;
  x += 0.0;
  memcpy(&bits, &x, 8);
  return x != x ? ~0ull : bits ^ (((int64_t)bits >> 63) | SIGN);
}

INLINE double value_of(word key) {
  double x;
  key ^= ((int64_t)~key >> 63) | SIGN;
  memcpy(&x, &key, 8);
  return x;
}

INLINE void copy(word *to, const word *from, int width) { memcpy(to, from, 8 * width); }

INLINE void order_pair(word *pair, int width) {
  const word swap = -(word)(pair[0] > pair[width]);
  for (int k = 0; k < width; k++) {
    const word change = (pair[k] ^ pair[width + k]) & swap;
    pair[k] ^= change, pair[width + k] ^= change;
  }
}

/** For records that are near their places. Swaps without branches leave insertion little to do, and so little to mispredict. */
INLINE void finish(word *records, int64_t count, int width) {
  for (int pass = 0; pass < 3; pass++)
    for (int64_t i = pass & 1; i + 1 < count; i += 2) order_pair(records + i * width, width);
  for (int64_t next = 1; next < count; next++) {
    word record[2], *at = records + next * width;
    if (at[-width] <= at[0]) continue;
    copy(record, at, width);
    for (; at > records && at[-width] > record[0]; at -= width) copy(at, at - width, width);
    copy(at, record, width);
  }
}

/** Sorts `from` into `result`, which is `from` or `spare`. `by_value` says that the keys are of floating numbers. */
typedef void sorter(word *from, word *spare, word *result, int64_t count, int by_value);

/** Keys crowd where exponents are large, so floating numbers are dealt by value, for as long as that spreads them. */
INLINE void sort_range(word *from, word *spare, word *result, int64_t count, int by_value, int width, sorter *again) {
  word low = ~0ull, high = 0, below_nan = 0;
  for (int64_t i = 0; i < count; i++) {
    const word key = from[i * width];
    low = key < low ? key : low, high = key > high ? key : high, below_nan = key + 1 > below_nan ? key + 1 : below_nan;
  }
  if (count <= FEW || low == high) {
    if (from != result) memcpy(result, from, 8 * width * count);
    return low == high ? (void)0 : finish(result, count, width);
  }
  const int buckets = count <= IN_CACHE ? count : count / 2048 < 16 ? 16 : count / 2048 < WIDE_BUCKETS ? count / 2048 : WIDE_BUCKETS;
  const double least = value_of(low), last = buckets - 1, scale = (last - 0.5) / (value_of(below_nan - 1) - least);
  const int linear = by_value && scale > 0x1p-1000 && scale < 0x1p1000;
  const int excess = 64 - __builtin_clzll(high - low) - (31 - __builtin_clz(buckets)), shift = excess > 0 ? excess : 0;
  uint32_t ends[buckets + 1];
  memset(ends, 0, sizeof ends);
#define EACH_BUCKET(statement)                                   \
  if (linear)                                                    \
    for (const word *at = from; at < from + count * width; at += width) { \
      const double place = (value_of(*at) - least) * scale;      \
      const int bucket = place < last ? place : last;            \
      statement;                                                 \
    }                                                            \
  else                                                           \
    for (const word *at = from; at < from + count * width; at += width) { \
      const int bucket = (*at - low) >> shift;                   \
      statement;                                                 \
    }
  EACH_BUCKET(ends[bucket + 1]++)
  uint32_t fullest = 0;
  for (uint32_t bucket = 1, total = 0; bucket <= buckets; bucket++)
    fullest = ends[bucket] > fullest ? ends[bucket] : fullest, ends[bucket] = total += ends[bucket];
  EACH_BUCKET(copy(spare + (int64_t)ends[bucket]++ * width, at, width))
  // Neighbouring small buckets are finished together.
  int64_t unsorted = 0;
  for (int64_t bucket = fullest > FEW ? 0 : buckets, first = 0; bucket <= buckets; first = ends[bucket++]) {
    const int64_t start = bucket == buckets ? count : first, size = ends[bucket] - start;
    if (bucket < buckets && size <= FEW) continue;
    if (spare != result) memcpy(result + unsorted * width, spare + unsorted * width, 8 * width * (start - unsorted));
    finish(result + unsorted * width, start - unsorted, width);
    if (size) again(spare + start * width, from + start * width, result + start * width, size, linear && size < count / 2);
    unsorted = start + size;
  }
}

static void sort_keys(word *from, word *spare, word *result, int64_t count, int by_value) {
  sort_range(from, spare, result, count, by_value, 1, sort_keys);
}

static void sort_pairs(word *from, word *spare, word *result, int64_t count, int by_value) {
  sort_range(from, spare, result, count, by_value, 2, sort_pairs);
}

#define ADDRESS(number) ((void *)(intptr_t)(number))

INLINE int64_t keys_below(word key, const word *sorted, int64_t count, int width) {
  int64_t low = 0;
  while (low < count) {
    const int64_t middle = (low + count) / 2;
    if (sorted[middle * width] < key) low = middle + 1;
    else count = middle;
  }
  return low;
}

/** Zeros and NaNs have lost their signs and payloads, which they get back in their first order. */
#define FLOATING(type)                                                                               \
  {                                                                                                  \
    const type *from = (type *)ADDRESS(r->values) + offset;                                          \
    type *to = (type *)ADDRESS(r->sorted) + offset;                                                  \
    const int64_t negatives = keys_below(SIGN, result, n, width), nans = n - keys_below(~0ull, result, n, width); \
    const int64_t zeros = keys_below(SIGN + 1, result, n, width) - negatives;                        \
    for (int64_t i = 0; i < n; i++) to[i] = value_of(result[i * width]);                             \
    for (int64_t i = 0, zero = negatives, nan = n - nans; i < n && zeros + nans; i++)                \
      if (from[i] == 0) to[zero++] = from[i];                                                        \
      else if (from[i] != from[i]) to[nan++] = from[i];                                              \
  }

/**
 * Sorts integers by counting them, if they have few enough values. Returns whether it has. Equal neighbours would wait for
 * each other at one counter, so a narrow range has several for each value.
 */
#define COUNTING_SORT(name, integer)                                                               \
  static int name(const sort_request *r, int64_t offset) {                                         \
    const integer *values = (integer *)ADDRESS(r->values) + offset;                                \
    const int64_t n = r->length, first = r->first;                                                 \
    integer low = values[0], high = low;                                                           \
    for (int64_t i = 0; i < n; i++) low = values[i] < low ? values[i] : low, high = values[i] > high ? values[i] : high; \
    if ((word)high - (word)low >= (word)n / 2 || n > UINT32_MAX) return 0;                         \
    const int64_t range = high - low + 1, ways = range <= NARROW ? 4 : 1;                          \
    uint32_t *restrict counts = memset(ADDRESS(r->spare), 0, 4 * ways * range);                    \
    for (int64_t i = 0; i < n; i++) counts[(values[i] - low) * ways + (i & (ways - 1))]++;         \
    integer *sorted = r->sorted ? (integer *)ADDRESS(r->sorted) + offset : NULL;                   \
    for (int64_t value = 0, start = 0; value < range; value++) {                                   \
      int64_t end = start;                                                                         \
      for (int way = 0; way < ways; way++) end += counts[value * ways + way];                      \
      counts[value] = start;                                                                       \
      for (int64_t i = start; sorted && i < end; i++) sorted[i] = low + value;                     \
      start = end;                                                                                 \
    }                                                                                              \
    int64_t *order = ADDRESS(r->order);                                                            \
    for (int64_t i = 0; order && i < n; i++) order[offset + counts[values[i] - low]++] = first + i; \
    return 1;                                                                                      \
  }
COUNTING_SORT(count_i32, int32_t)
COUNTING_SORT(count_i64, int64_t)

INLINE void sort_line(const sort_request *r, int64_t offset, int width) {
  const int64_t n = r->length, first = r->first;
  const int type = r->type;
  const void *values = ADDRESS(r->values);
  if (n > FEW && (type == I32 ? count_i32(r, offset) : type == I64 && count_i64(r, offset))) return;
  // Keys as wide as the values can be sorted where those will be.
  word *spare = ADDRESS(r->spare), *result = width == 1 && (type == F64 || type == I64) ? (word *)ADDRESS(r->sorted) + offset : spare + n * width;
  if (type == F64) for (int64_t i = 0; i < n; i++) result[i * width] = key_of(((double *)values)[offset + i]);
  else if (type == F32) for (int64_t i = 0; i < n; i++) result[i * width] = key_of(((float *)values)[offset + i]);
  else for (int64_t i = 0; i < n; i++) result[i * width] = (type == I32 ? ((int32_t *)values)[offset + i] : ((int64_t *)values)[offset + i]) ^ SIGN;
  for (int64_t i = 0; width == 2 && i < n; i++) result[2 * i + 1] = first + i;
  (width == 1 ? sort_keys : sort_pairs)(result, spare, result, n, type == F64 || type == F32);
  for (int64_t i = 0; width == 2 && i < n; i++) ((int64_t *)ADDRESS(r->order))[offset + i] = result[2 * i + 1];
  if (!r->sorted) return;
  if (type == F64) FLOATING(double)
  else if (type == F32) FLOATING(float)
  else if (type == I32) for (int64_t i = 0; i < n; i++) ((int32_t *)ADDRESS(r->sorted))[offset + i] = result[i * width];
  else for (int64_t i = 0; i < n; i++) ((int64_t *)ADDRESS(r->sorted))[offset + i] = result[i * width] ^ SIGN;
}

// sortLines(request)
static napi_value sort_lines(napi_env env, napi_callback_info info) {
  double address;
  read_numbers(env, info, 1, &address);
  const sort_request r = *(sort_request *)ADDRESS(address);
  for (int64_t line = 0; line < r.lines; line++)
    if (r.order) sort_line(&r, line * r.length, 2);
    else sort_line(&r, line * r.length, 1);
  return NULL;
}

void define_sorting(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {{.utf8name = "sortLines", .method = sort_lines}};
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
