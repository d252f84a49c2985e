// The loops of linear algebra that are no matrix products. The build compiles them for each width of vectors, as ENTRY.
// src/device/algebra.ts describes each, and has the same in JavaScript.
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = VECTOR_BYTES / 8, STRIP = 4 * LANES };
typedef double vector __attribute__((vector_size(VECTOR_BYTES), aligned(8)));
#define AT(address) (*(vector *)(address))
#define ADDRESS(number) ((void *)(intptr_t)(number))
#define INLINE static inline __attribute__((always_inline))

typedef struct {
  char *at;
  int64_t row_stride, column_stride;
} matrix;

#define ELEMENT_AT(real, m, row, column) ((real *)((m).at + (row) * (m).row_stride + (column) * (m).column_stride))
#define BY_FLOATING_TYPE(name, r) \
  ((r)->type == F64 ? name##_f64 : (r)->type == F32 ? name##_f32 : (r)->type == C128 ? name##_c128 : name##_c64)(r)

#include "elimination.c"
#include "small-matrices.c"
#include "small-product.c"

INLINE void dot_columns(int count, const double *a, int64_t stride, int64_t length, const double *x, double alpha, double *y, int64_t step) {
  vector sums[4][2] = {0};
  int64_t i = 0;
  for (; i + 2 * LANES <= length; i += 2 * LANES)
    for (int j = 0; j < count; j++)
      for (int half = 0; half < 2; half++) sums[j][half] += AT(a + j * stride + i + half * LANES) * AT(x + i + half * LANES);
  for (int j = 0; j < count; j++) {
    const vector both = sums[j][0] + sums[j][1];
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += both[lane];
    for (int64_t k = i; k < length; k++) sum += a[j * stride + k] * x[k];
    y[j * step] += alpha * sum;
  }
}

INLINE void add_columns(int count, const double *a, int64_t stride, int64_t length, const double *x, int64_t step, double alpha, double *restrict y) {
  double factors[4];
  for (int j = 0; j < count; j++) factors[j] = alpha * x[j * step];
  for (int64_t i = 0; i < length; i++) {
    double sum = y[i];
    for (int j = 0; j < count; j++) sum += factors[j] * a[j * stride + i];
    y[i] = sum;
  }
}

static void multiply_vector(int is_transposed, const vector_product *r) {
  const double *a = ADDRESS(r->a), *x = ADDRESS(r->x), alpha = r->alpha;
  const int64_t stride = r->stride, length = r->length, columns = r->columns, step = r->step;
  double *y = ADDRESS(r->y);
#define SOME(count) \
  is_transposed ? dot_columns(count, a + j * stride, stride, length, x, alpha, y + j * step, step) \
                : add_columns(count, a + j * stride, stride, length, x + j * step, step, alpha, y)
  int64_t j = 0;
  for (; j + 4 <= columns; j += 4) SOME(4);
  for (; j < columns; j++) SOME(1);
}

// Columns from `first` on, each of which is read once for its own sum and for those of the rows below.
INLINE void symmetric_columns(int count, const double *a, int64_t stride, int64_t first, int64_t side, const double *x, double *restrict y) {
  vector sums[4] = {0};
  double factors[4];
  const int64_t vectors_from = side - (side - first - count) / LANES * LANES;
  for (int j = 0; j < count; j++) {
    const double *column = a + (first + j) * stride;
    factors[j] = x[first + j];
    y[first + j] += column[first + j] * factors[j];
    for (int64_t i = first + j + 1; i < vectors_from; i++) y[i] += column[i] * factors[j], y[first + j] += column[i] * x[i];
  }
  for (int64_t i = vectors_from; i < side; i += LANES) {
    vector sum = AT(y + i);
    for (int j = 0; j < count; j++) {
      const vector element = AT(a + (first + j) * stride + i);
      sums[j] += element * AT(x + i);
      sum += element * factors[j];
    }
    AT(y + i) = sum;
  }
  for (int j = 0; j < count; j++)
    for (int lane = 0; lane < LANES; lane++) y[first + j] += sums[j][lane];
}

static void multiply_symmetric(const vector_product *r) {
  const int64_t stride = r->stride, side = r->columns;
  int64_t j = 0;
  for (; j + 4 <= side; j += 4) symmetric_columns(4, ADDRESS(r->a), stride, j, side, ADDRESS(r->x), ADDRESS(r->y));
  for (; j < side; j++) symmetric_columns(1, ADDRESS(r->a), stride, j, side, ADDRESS(r->x), ADDRESS(r->y));
}

// A strip of rows takes all rotations while it is in the cache. The second column of each stays in registers for the next.
static int rotate_columns(const rotation_request *r) {
  double *a = ADDRESS(r->a);
  const int64_t stride = r->stride, length = r->length, columns = r->columns, count = r->count;
  const struct { double first, second, c, s; } *rotations = ADDRESS(r->rotations);
  char *room = calloc(columns + 1, sizeof(double[STRIP]));
  if (!room) return 0;
  vector(*strip)[4] = (void *)(room + -(uintptr_t)room % VECTOR_BYTES);
  for (int64_t row = 0; row < length; row += STRIP) {
    const size_t bytes = 8 * (length - row < STRIP ? length - row : STRIP);
    for (int64_t j = 0; j < columns; j++) memcpy(strip[j], a + j * stride + row, bytes);
    for (int64_t k = 0; k < count;) {
      int64_t held = rotations[k].first;
      vector x[4];
      for (int v = 0; v < 4; v++) x[v] = strip[held][v];
      do {
        const int64_t next = rotations[k].second;
        const double c = rotations[k].c, s = rotations[k].s;
        for (int v = 0; v < 4; v++) {
          const vector y = strip[next][v];
          strip[held][v] = c * x[v] + s * y;
          x[v] = c * y - s * x[v];
        }
        held = next;
      } while (++k < count && rotations[k].first == rotations[k - 1].second);
      for (int v = 0; v < 4; v++) strip[held][v] = x[v];
    }
    for (int64_t j = 0; j < columns; j++) memcpy(a + j * stride + row, strip[j], bytes);
  }
  return free(room), 1;
}

// The list of columns has so many spare entries: SPARE_COLUMNS in algebra.ts.
enum { X_AHEAD = 48, ENTRIES_AHEAD = 256 };

// Rows are short, so the processor cannot run far ahead by itself. The entries are read once, and should not push x out of the cache.
#define SPARSE_ROWS(name, real)                                                                                       \
  INLINE void name##_by_vector(const sparse_request *r, const int is_scattered) {                                     \
    const int32_t *starts = ADDRESS(r->starts), *columns = ADDRESS(r->columns), *rows = ADDRESS(r->rows);             \
    const real *values = ADDRESS(r->values), *x = ADDRESS(r->x);                                                      \
    real *restrict y = ADDRESS(r->y);                                                                                 \
    const int64_t end = r->end, adds = r->adds;                                                                       \
    for (int64_t i = r->first, k = starts[i]; i < end; i++) {                                                         \
      const int64_t stop = starts[i + 1];                                                                             \
      real even = adds ? y[rows[i]] : 0, odd = 0;                                                                     \
      __builtin_prefetch(values + k + ENTRIES_AHEAD, 0, 0), __builtin_prefetch(values + k + ENTRIES_AHEAD + 8, 0, 0); \
      __builtin_prefetch(columns + k + ENTRIES_AHEAD, 0, 0);                                                          \
      for (; !is_scattered && k + 1 < stop; k += 2) even += values[k] * x[columns[k]], odd += values[k + 1] * x[columns[k + 1]]; \
      for (; k < stop; k++) {                                                                                         \
        if (is_scattered) __builtin_prefetch(x + columns[k + X_AHEAD]);                                               \
        even += values[k] * x[columns[k]];                                                                            \
      }                                                                                                               \
      y[rows[i]] = even + odd;                                                                                        \
    }                                                                                                                 \
  }                                                                                                                   \
  static void name(const sparse_request *r) {                                                                         \
    if (r->width == 1) return r->is_scattered ? name##_by_vector(r, 1) : name##_by_vector(r, 0);                      \
    const int32_t *starts = ADDRESS(r->starts), *columns = ADDRESS(r->columns), *rows = ADDRESS(r->rows);             \
    const real *values = ADDRESS(r->values), *x = ADDRESS(r->x);                                                      \
    const int64_t end = r->end, width = r->width, is_complex = r->is_complex, adds = r->adds;                         \
    for (int64_t i = r->first; i < end; i++) {                                                                        \
      real *restrict y = (real *)ADDRESS(r->y) + width * rows[i];                                                     \
      for (int64_t j = 0; j < width && !adds; j++) y[j] = 0;                                                          \
      for (int64_t k = starts[i]; k < starts[i + 1]; k++) {                                                           \
        const real *from = x + width * columns[k];                                                                    \
        for (int64_t j = 0; j < width && !is_complex; j++) y[j] += values[k] * from[j];                               \
        for (int64_t j = 0; j < width && is_complex; j += 2) {                                                        \
          y[j] += values[2 * k] * from[j] - values[2 * k + 1] * from[j + 1];                                          \
          y[j + 1] += values[2 * k] * from[j + 1] + values[2 * k + 1] * from[j];                                      \
        }                                                                                                             \
      }                                                                                                               \
    }                                                                                                                 \
  }
SPARSE_ROWS(sparse_rows_f64, double)
SPARSE_ROWS(sparse_rows_f32, float)

static void pick_rows(const row_pick *r) {
  char *restrict to = ADDRESS(r->to);
  const char *from = ADDRESS(r->from);
  const int32_t *rows = ADDRESS(r->rows);
  const int64_t count = r->count, bytes = r->row_bytes;
#define EACH(size) for (int64_t i = 0; i < count; i++) memcpy(to + i * size, from + rows[i] * (int64_t)size, size)
  if (bytes == 4) EACH(4);
  else if (bytes == 8) EACH(8);
  else if (bytes == 16) EACH(16);
  else EACH(bytes);
}

// It gives 0 if memory ran out.
int ENTRY(const double *request) {
  const void *fields = request + 1;
  switch ((int)request[0]) {
    case ALGEBRA_ROTATE: return rotate_columns(fields);
    case ALGEBRA_COMBINE: multiply_vector(0, fields); break;
    case ALGEBRA_DOTS: multiply_vector(1, fields); break;
    case ALGEBRA_SYMMETRIC: multiply_symmetric(fields); break;
    case ALGEBRA_TRIANGLE: BY_FLOATING_TYPE(solve_leaf, (const triangle_request *)fields); break;
    case ALGEBRA_PROPOSE_PIVOT: BY_FLOATING_TYPE(propose_pivot, (const elimination_request *)fields); break;
    case ALGEBRA_APPLY_PIVOT: BY_FLOATING_TYPE(apply_pivot, (const elimination_request *)fields); break;
    case ALGEBRA_PRODUCT: multiply_small(fields); break;
    case ALGEBRA_STACK: factor_stack((stack_request *)fields); break;
    case ALGEBRA_PICK: pick_rows(fields); break;
    case ALGEBRA_SPARSE64: sparse_rows_f64(fields); break;
    case ALGEBRA_SPARSE32: sparse_rows_f32(fields);
  }
  return 1;
}
