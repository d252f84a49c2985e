// A stable merge of sorted runs, in the order of sorting.c: NaN is last, and -0 equals 0.
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define ADDRESS(number) ((void *)(intptr_t)(number))


/** Values, and with them their indices unless those are NULL. */
typedef struct {
  void *values;
  int64_t *indices;
} columns;

// The least and the greatest are taken in one loop, since each choice must wait for the one before it at its own end.
#define DEFINE_MERGE(name, type)                                                                                \
  INLINE void name(columns to, columns left, columns right, int64_t first, int64_t middle, int64_t end, int has_indices) { \
    const type *a = left.values, *b = right.values;                                                             \
    type *values = to.values;                                                                                   \
    int64_t i = first, j = middle, last_i = middle - 1, last_j = end - 1, front = first, back = end - 1;        \
    while (i <= last_i && j <= last_j)                                                                          \
      for (int64_t steps = 1 + (last_i - i < last_j - j ? last_i - i : last_j - j); steps--; front++, back--) { \
        const int64_t takes_b = PRECEDES(b[j], a[i]), takes_a = PRECEDES(b[last_j], a[last_i]);                 \
        values[front] = *(type *)CHOOSE(takes_b, b + j, a + i), values[back] = *(type *)CHOOSE(takes_a, a + last_i, b + last_j); \
        if (has_indices) to.indices[front] = *(int64_t *)CHOOSE(takes_b, right.indices + j, left.indices + i);  \
        if (has_indices) to.indices[back] = *(int64_t *)CHOOSE(takes_a, left.indices + last_i, right.indices + last_j); \
        j += takes_b, i += 1 - takes_b, last_i -= takes_a, last_j -= 1 - takes_a;                               \
      }                                                                                                         \
    const columns rest = i <= last_i ? left : right;                                                            \
    const int64_t at = i <= last_i ? i : j;                                                                     \
    memcpy(values + front, (type *)rest.values + at, sizeof(type) * (back + 1 - front));                        \
    if (has_indices) memcpy(to.indices + front, rest.indices + at, 8 * (back + 1 - front));                     \
  }
#define PRECEDES(x, y) (!((x) >= (y)) & ((x) == (x)))
// With no branch, which would be mispredicted half of the time.
#define CHOOSE(condition, p, q) ((intptr_t)(q) ^ (((intptr_t)(p) ^ (intptr_t)(q)) & -(condition)))
DEFINE_MERGE(merge_f64, double)
DEFINE_MERGE(merge_f32, float)
DEFINE_MERGE(merge_i32, int32_t)
DEFINE_MERGE(merge_i64, int64_t)

/** Merges the input's runs from `starts[0]` to `starts[runs]` into `to`. */
static void merge(int type, columns input, columns to, columns spare, const double *starts, int runs) {
  const int half = runs / 2;
  if (half > 1) merge(type, input, spare, to, starts, half);
  if (runs - half > 1) merge(type, input, spare, to, starts + half, runs - half);
  const columns left = half > 1 ? spare : input, right = runs - half > 1 ? spare : input;
#define MERGE(name) \
  (input.indices ? name(to, left, right, starts[0], starts[half], starts[runs], 1) : name(to, left, right, starts[0], starts[half], starts[runs], 0))
  type == F64 ? MERGE(merge_f64) : type == F32 ? MERGE(merge_f32) : type == I32 ? MERGE(merge_i32) : MERGE(merge_i64);
}

// mergeRuns(type, starts, runs, and the values and the indices of the input, of the result and of a spare memory)
static napi_value merge_runs(napi_env env, napi_callback_info info) {
  double n[9];
  read_numbers(env, info, 9, n);
  const columns input = {ADDRESS(n[3]), ADDRESS(n[4])}, to = {ADDRESS(n[5]), ADDRESS(n[6])}, spare = {ADDRESS(n[7]), ADDRESS(n[8])};
  merge(n[0], input, to, spare, ADDRESS(n[1]), n[2]);
  return NULL;
}

void define_merging(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {{.utf8name = "mergeRuns", .method = merge_runs}};
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
