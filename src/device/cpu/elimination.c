// The leaves of LU and of triangular solves, in any precision. src/device/elimination.ts describes them. The build puts
// this file within algebra.c.

enum { MOST_LEAF_ROWS = 32 };

/** Dividing by a complex number is multiplying by (c, −s), and then dividing by `norm`. No square overflows. */
typedef struct {
  double c, s, norm;
} divisor;

INLINE divisor divisor_of(double re, double im) {
  if (im == 0) return (divisor){1, 0, re};
  const double size = __builtin_fabs(re) > __builtin_fabs(im) ? __builtin_fabs(re) : __builtin_fabs(im);
  const double c = re / size, s = im / size;
  return (divisor){c, s, size * (c * c + s * s)};
}

// A strip of x's columns is solved in registers and a buffer, with its real and imaginary parts apart.
#define SOLVE_LEAF(name, real, parts)                                                                                                        \
  static void name(const triangle_request *r) {                                                                                              \
    enum { VECTORS = 4 / parts, WIDTH = VECTORS * LANES };                                                                                   \
    const matrix t = {ADDRESS(r->square), r->square_row_stride, r->square_column_stride};                                                    \
    const matrix x = {ADDRESS(r->x), r->row_stride, r->column_stride};                                                                       \
    const int64_t n = r->rows, columns = r->columns, is_upper = r->is_upper, has_ones = r->has_ones;                                         \
    double factors[MOST_LEAF_ROWS][MOST_LEAF_ROWS][parts], strip[MOST_LEAF_ROWS][parts][WIDTH];                                              \
    divisor divisors[MOST_LEAF_ROWS];                                                                                                        \
    const int64_t top = is_upper ? n - 1 : 0, down = is_upper ? -1 : 1;                                                                      \
    for (int64_t i = 0; i < n; i++) {                                                                                                        \
      for (int64_t k = 0; k <= i; k++)                                                                                                       \
        for (int part = 0; part < parts; part++) factors[i][k][part] = ELEMENT_AT(real, t, top + down * i, top + down * k)[part];            \
      divisors[i] = divisor_of(factors[i][i][0], parts == 2 ? factors[i][i][parts - 1] : 0);                                                 \
    }                                                                                                                                        \
    for (int64_t first = 0; first < columns; first += WIDTH) {                                                                               \
      const int64_t count = columns - first < WIDTH ? columns - first : WIDTH;                                                               \
      const int is_plain = count == WIDTH && x.column_stride == parts * sizeof(real);                                                        \
      for (int64_t i = 0; i < n; i++) {                                                                                                      \
        real *row = ELEMENT_AT(real, x, top + down * i, first);                                                                              \
        __builtin_prefetch(row + 2 * parts * WIDTH), __builtin_prefetch(row + 2 * parts * WIDTH + 8);                                        \
        for (int j = 0; j < WIDTH && is_plain; j++)                                                                                          \
          for (int part = 0; part < parts; part++) strip[i][part][j] = row[parts * j + part];                                                \
        for (int j = 0; j < WIDTH && !is_plain; j++)                                                                                         \
          for (int part = 0; part < parts; part++) strip[i][part][j] = j < count ? ELEMENT_AT(real, x, top + down * i, first + j)[part] : 0; \
      }                                                                                                                                      \
      for (int64_t i = 0; i < n; i++) solve_row(parts, VECTORS, i, factors[i][0], has_ones ? NULL : &divisors[i], strip[0][0]);              \
      for (int64_t i = 0; i < n; i++) {                                                                                                      \
        real *row = ELEMENT_AT(real, x, top + down * i, first);                                                                              \
        for (int j = 0; j < WIDTH && is_plain; j++)                                                                                          \
          for (int part = 0; part < parts; part++) row[parts * j + part] = strip[i][part][j];                                                \
        for (int j = 0; j < count && !is_plain; j++)                                                                                         \
          for (int part = 0; part < parts; part++) ELEMENT_AT(real, x, top + down * i, first + j)[part] = strip[i][part][j];                 \
      }                                                                                                                                      \
    }                                                                                                                                        \
  }

INLINE void solve_row(const int parts, const int vectors, int64_t i, const double *factors, const divisor *by, double *strip) {
  const int width = vectors * LANES;
  double *own = strip + i * parts * width;
  // Two sums a vector, which hides the adder's latency.
  vector re[4][2] = {0}, im[4][2] = {0};
  for (int v = 0; v < vectors; v++) re[v][0] = AT(own + v * LANES), im[v][0] = AT(own + (parts - 1) * width + v * LANES);
  for (int64_t k = 0; k < i; k++)
    for (int v = 0; v < vectors; v++) {
      const double *known = strip + k * parts * width + v * LANES;
      re[v][0] -= factors[parts * k] * AT(known);
      if (parts == 1) continue;
      re[v][1] += factors[2 * k + 1] * AT(known + width);
      im[v][0] -= factors[2 * k] * AT(known + width);
      im[v][1] -= factors[2 * k + 1] * AT(known);
    }
  for (int v = 0; v < vectors; v++) {
    const vector x = parts == 1 ? re[v][0] : re[v][0] + re[v][1], y = im[v][0] + im[v][1];
    const int turns = parts == 2 && by && by->s != 0;
    AT(own + v * LANES) = turns ? (x * by->c + y * by->s) / by->norm : by ? x / by->norm : x;
    if (parts == 2) AT(own + width + v * LANES) = turns ? (y * by->c - x * by->s) / by->norm : by ? y / by->norm : y;
  }
}

SOLVE_LEAF(solve_leaf_f64, double, 1)
SOLVE_LEAF(solve_leaf_f32, float, 1)
SOLVE_LEAF(solve_leaf_c128, double, 2)
SOLVE_LEAF(solve_leaf_c64, float, 2)

#define PANEL_OF(r, real, parts)                                                        \
  const matrix own = {ADDRESS(r->own), parts * sizeof(real), r->column_stride};              \
  const matrix square = {ADDRESS(r->square), r->square_row_stride, r->square_column_stride}; \
  const int64_t rows = r->rows, columns = r->columns, first = r->first, j = r->column;       \
  pivot_candidate *candidate = ADDRESS(r->candidate);                                        \
  double *offered = (double *)(candidate + 1), *top = offered + parts * columns, *choice = ADDRESS(r->choice)

// The panel's columns are contiguous. Each takes the earlier ones' updates just before its turn, a block of rows at a time.
#define PROPOSE_PIVOT(name, real, parts)                                                                                                   \
  static void name(const elimination_request *r) {                                                                                         \
    enum { BLOCK = 256 };                                                                                                                  \
    PANEL_OF(r, real, parts);                                                                                                              \
    int64_t best = r->has_top ? j : 0;                                                                                                     \
    real most = 0;                                                                                                                         \
    for (int64_t row = best; row < rows; row += BLOCK) {                                                                                   \
      const int64_t count = rows - row < BLOCK ? rows - row : BLOCK;                                                                       \
      real *restrict y = ELEMENT_AT(real, own, row, j), sizes[BLOCK];                                                                      \
      for (int64_t k = first; k < j; k++) {                                                                                                \
        const real *x = ELEMENT_AT(real, own, row, k), *factor = ELEMENT_AT(real, square, k, j), re = factor[0], im = factor[parts - 1];   \
        for (int64_t i = 0; i < count && parts == 1; i++) y[i] -= re * x[i];                                                               \
        for (int64_t i = 0; i < 2 * count && parts == 2; i += 2) y[i] -= re * x[i] - im * x[i + 1], y[i + 1] -= re * x[i + 1] + im * x[i]; \
      }                                                                                                                                    \
      int64_t beats = 0;                                                                                                                   \
      for (int64_t i = 0; i < count; i++) {                                                                                                \
        sizes[i] = __builtin_fabs(y[parts * i]) + (parts == 2 ? __builtin_fabs(y[parts * i + parts - 1]) : 0);                             \
        beats += !(sizes[i] <= most);                                                                                                      \
      }                                                                                                                                    \
      for (int64_t i = 0; i < count && beats && most == most; i++)                                                                         \
        if (!(sizes[i] <= most)) most = sizes[i], best = row + i;                                                                          \
    }                                                                                                                                      \
    const int has_any = best < rows;                                                                                                       \
    *candidate = (pivot_candidate){has_any ? most : -1, has_any ? ((double *)ADDRESS(r->indices))[best] : __builtin_inf(), r->has_top};    \
    choice[0] = best, choice[1] = candidate->index;                                                                                        \
    for (int64_t column = 0; column < columns && has_any; column++)                                                                        \
      for (int part = 0; part < parts; part++) {                                                                                           \
        offered[parts * column + part] = ELEMENT_AT(real, own, best, column)[part];                                                        \
        if (r->has_top) top[parts * column + part] = ELEMENT_AT(real, own, j, column)[part];                                               \
      }                                                                                                                                    \
  }

#define APPLY_PIVOT(name, real, parts)                                                                                                 \
  static void name(const elimination_request *r) {                                                                                     \
    PANEL_OF(r, real, parts);                                                                                                          \
    const int64_t end = r->end, own_row = choice[1] == candidate->index ? choice[0] : -1, next = r->has_top ? j + 1 : 0;               \
    ((double *)ADDRESS(r->pivots))[j] = candidate->size == 0 ? -1 : candidate->index;                                                  \
    for (int64_t column = 0; column < columns; column++)                                                                               \
      for (int part = 0; part < parts; part++) {                                                                                       \
        ELEMENT_AT(real, square, j, column)[part] = offered[parts * column + part];                                                    \
        if (own_row >= 0) ELEMENT_AT(real, own, own_row, column)[part] = top[parts * column + part];                                   \
      }                                                                                                                                \
    real *diagonal = ELEMENT_AT(real, square, j, j), *restrict below = ELEMENT_AT(real, own, next, j);                                 \
    if (diagonal[0] - diagonal[0] != diagonal[parts - 1] - diagonal[parts - 1]) diagonal[0] = diagonal[parts - 1] = __builtin_nan(""); \
    const divisor by = divisor_of(diagonal[0], parts == 2 ? diagonal[parts - 1] : 0);                                                  \
    const int64_t count = candidate->size == 0 ? 0 : parts * (rows - next);                                                            \
    const real inverse = 1 / by.norm;                                                                                                  \
    const int multiplies = __builtin_fabs(inverse) > 1e-30 && __builtin_fabs(inverse) < 1e30 && count >= 512;                          \
    for (int64_t i = 0; i < count && by.s != 0; i += 2) {                                                                              \
      const double x = below[i], y = below[i + 1];                                                                                     \
      below[i] = (x * by.c + y * by.s) / by.norm, below[i + 1] = (y * by.c - x * by.s) / by.norm;                                      \
    }                                                                                                                                  \
    for (int64_t i = 0; i < count && by.s == 0 && multiplies; i++) below[i] *= inverse;                                                \
    for (int64_t i = 0; i < count && by.s == 0 && !multiplies; i++) below[i] /= by.norm;                                               \
    for (int64_t column = j + 1; column < end; column++)                                                                               \
      for (int64_t k = first; k < j; k++) {                                                                                            \
        const real *a = ELEMENT_AT(real, square, j, k), *b = ELEMENT_AT(real, square, k, column);                                      \
        real *c = ELEMENT_AT(real, square, j, column);                                                                                 \
        c[0] -= parts == 2 ? a[0] * b[0] - a[parts - 1] * b[parts - 1] : a[0] * b[0];                                                  \
        if (parts == 2) c[parts - 1] -= a[0] * b[parts - 1] + a[parts - 1] * b[0];                                                     \
      }                                                                                                                                \
  }

#define PIVOTING(suffix, real, parts) PROPOSE_PIVOT(propose_pivot_##suffix, real, parts) APPLY_PIVOT(apply_pivot_##suffix, real, parts)
PIVOTING(f64, double, 1)
PIVOTING(f32, float, 1)
PIVOTING(c128, double, 2)
PIVOTING(c64, float, 2)
