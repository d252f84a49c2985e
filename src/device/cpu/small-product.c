// c += alpha·a·b for matrices that the cache holds, in one call. Only a strip of b is packed. The build puts this file
// within algebra.c.

enum { TILE_VECTORS = 2, MOST_DEPTH = 256 };

// A tile has 12 sums. A complex one sums the products with a's real parts and those with its imaginary parts apart.
#define SMALL_PRODUCT(name, real, parts)                                                                                                      \
  typedef real name##_vector __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real))));                                               \
  enum { name##_LANES = VECTOR_BYTES / sizeof(real), name##_WIDTH = TILE_VECTORS * name##_LANES };                                            \
  INLINE void name##_tile(const int rows, matrix c, int64_t columns, matrix a, int64_t depth, const real *strip) {                            \
    name##_vector sums[6 / parts][parts][TILE_VECTORS] = {0};                                                                                 \
    for (int64_t k = 0; k < depth; k++, strip += name##_WIDTH)                                                                                \
      _Pragma("GCC unroll 6") for (int i = 0; i < rows; i++)                                                                                  \
        for (int part = 0; part < parts; part++)                                                                                              \
          for (int v = 0; v < TILE_VECTORS; v++) sums[i][part][v] += ELEMENT_AT(real, a, i, k)[part] * ((const name##_vector *)strip)[v];     \
    _Pragma("GCC unroll 6") for (int i = 0; i < rows; i++) {                                                                                  \
      real found[parts][name##_WIDTH];                                                                                                        \
      for (int part = 0; part < parts; part++)                                                                                                \
        for (int v = 0; v < TILE_VECTORS; v++) ((name##_vector *)found[part])[v] = sums[i][part][v];                                          \
      for (int j = 0; j < name##_WIDTH && parts == 2; j += 2) found[0][j] -= found[parts - 1][j + 1], found[0][j + 1] += found[parts - 1][j]; \
      if (parts * columns == name##_WIDTH && c.column_stride == parts * sizeof(real))                                                         \
        for (int j = 0; j < name##_WIDTH; j++) ELEMENT_AT(real, c, i, 0)[j] += found[0][j];                                                   \
      else                                                                                                                                    \
        for (int j = 0; j < parts * columns; j++) ELEMENT_AT(real, c, i, j / parts)[j % parts] += found[0][j];                                \
    }                                                                                                                                         \
  }                                                                                                                                           \
  static void name##_strip(matrix c, int64_t rows, int64_t columns, matrix a, int64_t depth, const real *strip) {                             \
    int64_t row = 0;                                                                                                                          \
    for (; row + 6 / parts <= rows; row += 6 / parts) name##_tile(6 / parts, below(c, row), columns, below(a, row), depth, strip);            \
    for (; row + 2 <= rows; row += 2) name##_tile(2, below(c, row), columns, below(a, row), depth, strip);                                    \
    if (row < rows) name##_tile(1, below(c, row), columns, below(a, row), depth, strip);                                                      \
  }                                                                                                                                           \
  static void name(const layer *p) {                                                                                                          \
    enum { ACROSS = name##_WIDTH / parts };                                                                                                   \
    const real re = p->alpha[0], im = p->alpha[1];                                                                                            \
    real strip[MOST_DEPTH][name##_WIDTH] __attribute__((aligned(64)));                                                                        \
    for (int64_t first = 0; first < p->depth; first += MOST_DEPTH)                                                                            \
      for (int64_t column = 0; column < p->columns; column += ACROSS) {                                                                       \
        const int64_t depth = p->depth - first < MOST_DEPTH ? p->depth - first : MOST_DEPTH;                                                  \
        const int64_t columns = p->columns - column < ACROSS ? p->columns - column : ACROSS;                                                  \
        const int is_plain = columns == ACROSS && p->b.column_stride == parts * sizeof(real) && im == 0;                                      \
        for (int64_t k = 0; k < depth; k++) {                                                                                                 \
          for (int j = 0; j < name##_WIDTH; j++) strip[k][j] = is_plain ? re * ELEMENT_AT(real, p->b, first + k, column)[j] : 0;              \
          for (int j = 0; j < columns && !is_plain; j++) {                                                                                    \
            const real *from = ELEMENT_AT(real, p->b, first + k, column + j);                                                                 \
            strip[k][parts * j] = parts == 2 && im ? re * from[0] - im * from[parts - 1] : re * from[0];                                      \
            if (parts == 2) strip[k][parts * j + parts - 1] = im ? re * from[parts - 1] + im * from[0] : re * from[parts - 1];                \
          }                                                                                                                                   \
        }                                                                                                                                     \
        name##_strip(beside(p->c, column), p->rows, columns, beside(p->a, first), depth, strip[0]);                                           \
      }                                                                                                                                       \
  }

typedef struct {
  int type;
  matrix c, a, b;
  int64_t rows, columns, depth;
  double alpha[2];
} layer;

INLINE matrix below(matrix m, int64_t rows) { return (matrix){m.at + rows * m.row_stride, m.row_stride, m.column_stride}; }
INLINE matrix beside(matrix m, int64_t columns) { return (matrix){m.at + columns * m.column_stride, m.row_stride, m.column_stride}; }
INLINE matrix transposed(matrix m) { return (matrix){m.at, m.column_stride, m.row_stride}; }

SMALL_PRODUCT(small_product_f64, double, 1)
SMALL_PRODUCT(small_product_f32, float, 1)
SMALL_PRODUCT(small_product_c128, double, 2)
SMALL_PRODUCT(small_product_c64, float, 2)

static void multiply_small(const product_request *r) {
  const product_side *sides = (const product_side *)(r + 1);
  for (int64_t i = 0; i < r->layers; i++) {
    matrix m[3];
    for (int side = 0; side < 3; side++)
      m[side] = (matrix){ADDRESS(sides[side].at + i * sides[side].layer_stride), sides[side].row_stride, sides[side].column_stride};
    // The vectors lie along the rows of c.
    const int is_upright = llabs(m[0].column_stride) <= llabs(m[0].row_stride);
    const layer upright = {r->type, m[0], m[1], m[2], r->rows, r->columns, r->depth, {r->alpha_real, r->alpha_imaginary}};
    const layer turned = {r->type, transposed(m[0]), transposed(m[2]), transposed(m[1]), r->columns, r->rows, r->depth, {r->alpha_real, r->alpha_imaginary}};
    const layer *chosen = is_upright ? &upright : &turned;
    BY_FLOATING_TYPE(small_product, chosen);
  }
}
