// Factors each of a stack of small real matrices, in double precision. A routine gives false for a matrix that is singular or
// not finite, where its caller has more to do. The build puts this file within algebra.c.
#include <math.h>
#include <stdbool.h>

enum { MOST_SWEEPS = 30 };

typedef double square[MOST_STACKED_ROWS][MOST_STACKED_ROWS];

/** One layer of the inputs and then of the outputs. */
typedef struct {
  matrix sides[4];
  bool is_single;
  int columns, outputs;
} stack_layer;

INLINE double load(const stack_layer *l, int side, int i, int j) {
  return l->is_single ? *ELEMENT_AT(float, l->sides[side], i, j) : *ELEMENT_AT(double, l->sides[side], i, j);
}

INLINE void store(const stack_layer *l, int side, int i, int j, double value) {
  if (l->is_single) *ELEMENT_AT(float, l->sides[side], i, j) = value;
  else *ELEMENT_AT(double, l->sides[side], i, j) = value;
}

#define EACH_OF(i, first, end) for (int i = first; i < end; i++)
#define SWAP(a, b) do { const __typeof__(a) held = a; a = b, b = held; } while (0)

// Gives whether the matrix is of a size at which no square overflows or vanishes.
INLINE bool load_matrix(const stack_layer *l, square a, int rows, int columns, bool is_lower) {
  double total = 0;
  EACH_OF(i, 0, rows) EACH_OF(j, 0, columns) total += fabs(a[i][j] = is_lower && j > i ? load(l, 0, j, i) : load(l, 0, i, j));
  return total == 0 || (total > (l->is_single ? 1e-30 : 1e-60) && total < (l->is_single ? 1e30 : 1e60));
}

// LU with partial pivoting. It gives the sign of the rows' order, or 0 at a column of zeros.
INLINE int eliminate(square a, int *order, int n) {
  int sign = 1;
  EACH_OF(i, 0, n) order[i] = i;
  EACH_OF(k, 0, n) {
    int pivot = k;
    EACH_OF(i, k + 1, n) pivot = fabs(a[i][k]) > fabs(a[pivot][k]) ? i : pivot;
    EACH_OF(j, 0, n) SWAP(a[k][j], a[pivot][j]);
    SWAP(order[k], order[pivot]);
    sign = pivot == k ? sign : -sign;
    if (a[k][k] == 0) return 0;
    EACH_OF(i, k + 1, n) {
      const double factor = a[i][k] /= a[k][k];
      EACH_OF(j, k + 1, n) a[i][j] -= factor * a[k][j];
    }
  }
  return sign;
}

INLINE bool solve_small(const stack_layer *l, int n) {
  square a;
  int order[MOST_STACKED_ROWS];
  double x[MOST_STACKED_ROWS];
  if (!load_matrix(l, a, n, n, false) || !eliminate(a, order, n)) return false;
  EACH_OF(column, 0, l->columns) {
    EACH_OF(i, 0, n) {
      double rest = load(l, 1, order[i], column);
      EACH_OF(k, 0, i) rest -= a[i][k] * x[k];
      x[i] = rest;
    }
    for (int i = n - 1; i >= 0; i--) {
      double rest = x[i];
      EACH_OF(k, i + 1, n) rest -= a[i][k] * x[k];
      store(l, 2, i, column, x[i] = rest / a[i][i]);
    }
  }
  return true;
}

// Its output is a number from 1 to 2 with the sign, and a power of two.
INLINE bool determinant_small(const stack_layer *l, int n) {
  square a;
  int order[MOST_STACKED_ROWS], exponent = 1;
  if (!load_matrix(l, a, n, n, false)) return false;
  double product = eliminate(a, order, n);
  for (int i = 0; i < n && product != 0; i++)
    if (!isnormal(product *= a[i][i])) return false;
  if (product != 0) product = 2 * frexp(product, &exponent);
  store(l, 1, 0, 0, product);
  store(l, 1, 1, 0, exponent - 1);
  return true;
}

INLINE bool cholesky_small(const stack_layer *l, int n) {
  square a;
  if (!load_matrix(l, a, n, n, true)) return false;
  EACH_OF(i, 0, n) EACH_OF(j, 0, i + 1) {
    double rest = a[i][j];
    EACH_OF(k, 0, j) rest -= a[i][k] * a[j][k];
    if (i == j && !(rest > 0)) return false;
    store(l, 1, i, j, a[i][j] = i == j ? sqrt(rest) : rest / a[j][j]);
  }
  return true;
}

// Multiplies the columns of `b` from k on by the reflector that lies below the diagonal of `a`.
INLINE void reflect_small(square b, square a, int k, int first, double tau, int rows, int columns) {
  EACH_OF(j, first, columns) {
    double share = b[k][j];
    EACH_OF(i, k + 1, rows) share += a[i][k] * b[i][j];
    b[k][j] -= share *= tau;
    EACH_OF(i, k + 1, rows) b[i][j] -= share * a[i][k];
  }
}

INLINE bool qr_small(const stack_layer *l, int rows) {
  const int columns = l->columns;
  square a, q;
  double taus[MOST_STACKED_ROWS];
  if (!load_matrix(l, a, rows, columns, false)) return false;
  EACH_OF(k, 0, columns) {
    double below = 0, sizes = 0;
    EACH_OF(i, k + 1, rows) below += a[i][k] * a[i][k], sizes += fabs(a[i][k]);
    taus[k] = 0;
    if (sizes == 0) continue;
    if (below < 1e-280) return false;
    const double top = a[k][k], beta = (top < 0 ? 1 : -1) * sqrt(top * top + below);
    EACH_OF(i, k + 1, rows) a[i][k] /= top - beta;
    a[k][k] = beta;
    reflect_small(a, a, k, k + 1, taus[k] = (beta - top) / beta, rows, columns);
  }
  EACH_OF(i, 0, rows) EACH_OF(j, 0, columns) q[i][j] = i == j;
  for (int k = columns - 1; k >= 0; k--) reflect_small(q, a, k, k, taus[k], rows, columns);
  EACH_OF(i, 0, rows) EACH_OF(j, 0, columns) store(l, 1, i, j, q[i][j]);
  EACH_OF(i, 0, columns) EACH_OF(j, 0, columns) store(l, 2, i, j, j < i ? 0 : a[i][j]);
  return true;
}

typedef struct {
  double c, s, t;
} rotation;

// The smaller rotation that makes [[first, off], [off, second]] diagonal (Jacobi).
INLINE rotation rotation_for(double first, double second, double off) {
  const double half = (second - first) / 2, t = off / (half + copysign(sqrt(half * half + off * off), half)), c = 1 / sqrt(1 + t * t);
  return (rotation){c, t * c, t};
}

INLINE void turn_rows(square a, int p, int q, rotation by, int n) {
  EACH_OF(k, 0, n) {
    const double x = a[p][k], y = a[q][k];
    a[p][k] = by.c * x - by.s * y, a[q][k] = by.s * x + by.c * y;
  }
}

INLINE void order_by(int *order, const double *keys, int n) {
  EACH_OF(i, 0, n) {
    int before = 0;
    EACH_OF(j, 0, n) before += keys[j] < keys[i] || (keys[j] == keys[i] && j < i);
    order[before] = i;
  }
}

INLINE bool eigh_small(const stack_layer *l, int n) {
  square a, vectors;
  double values[MOST_STACKED_ROWS], negligible = 0;
  int order[MOST_STACKED_ROWS];
  if (!load_matrix(l, a, n, n, true)) return false;
  EACH_OF(i, 0, n) EACH_OF(j, 0, n) vectors[i][j] = i == j, negligible += 0x1p-56 / n * fabs(a[i][j]);
  for (int sweep = 0, turns = 1; turns; sweep++) {
    if (sweep == MOST_SWEEPS) return false;
    turns = 0;
    EACH_OF(p, 0, n) EACH_OF(q, p + 1, n) {
      const double first = a[p][p], second = a[q][q], off = a[p][q];
      if (fabs(off) <= negligible) continue;
      const rotation by = rotation_for(first, second, off);
      turn_rows(a, p, q, by, n);
      turn_rows(vectors, p, q, by, n);
      a[p][p] = first - by.t * off, a[q][q] = second + by.t * off, a[p][q] = a[q][p] = 0;
      EACH_OF(k, 0, n) a[k][p] = a[p][k], a[k][q] = a[q][k];
      turns++;
    }
  }
  EACH_OF(i, 0, n) values[i] = a[i][i];
  order_by(order, values, n);
  EACH_OF(j, 0, n) store(l, 1, j, 0, values[order[j]]);
  if (l->outputs > 1) EACH_OF(i, 0, n) EACH_OF(j, 0, n) store(l, 2, i, j, vectors[order[j]][i]);
  return true;
}

// Rotations make the rows orthogonal (Hestenes). Their lengths are then the singular values.
INLINE bool svd_small(const stack_layer *l, int n) {
  square a, left;
  double keys[MOST_STACKED_ROWS];
  int order[MOST_STACKED_ROWS];
  if (!load_matrix(l, a, n, n, false)) return false;
  EACH_OF(i, 0, n) EACH_OF(j, 0, n) left[i][j] = i == j;
  for (int sweep = 0, turns = 1; turns; sweep++) {
    if (sweep == MOST_SWEEPS) return false;
    turns = 0;
    EACH_OF(p, 0, n) EACH_OF(q, p + 1, n) {
      double first = 0, second = 0, off = 0;
      EACH_OF(k, 0, n) first += a[p][k] * a[p][k], second += a[q][k] * a[q][k], off += a[p][k] * a[q][k];
      if (off * off <= 0x1p-103 * first * second) continue;
      const rotation by = rotation_for(first, second, off);
      turn_rows(a, p, q, by, n);
      turn_rows(left, p, q, by, n);
      turns++;
    }
  }
  EACH_OF(i, 0, n) {
    double squares = 0;
    EACH_OF(k, 0, n) squares += a[i][k] * a[i][k];
    // A row that has all but vanished gives no direction.
    if (!(squares > 1e-130)) return false;
    keys[i] = -sqrt(squares);
  }
  order_by(order, keys, n);
  EACH_OF(j, 0, n) store(l, 1, j, 0, -keys[order[j]]);
  if (l->outputs > 1)
    EACH_OF(j, 0, n) EACH_OF(i, 0, n) store(l, 2, i, j, left[order[j]][i]), store(l, 3, j, i, a[order[j]][i] / -keys[order[j]]);
  return true;
}

INLINE bool factor_small(const stack_layer *l, int routine, const int n) {
  switch (routine) {
    case STACK_SOLVE: return solve_small(l, n);
    case STACK_DETERMINANT: return determinant_small(l, n);
    case STACK_CHOLESKY: return cholesky_small(l, n);
    case STACK_QR: return qr_small(l, n);
    case STACK_EIGH: return eigh_small(l, n);
    default: return svd_small(l, n);
  }
}

static void factor_stack(stack_request *r) {
  const product_side *sides = (const product_side *)(r + 1);
  const int routine = r->routine, n = r->rows, count = r->outputs + (routine == STACK_SOLVE ? 2 : 1);
  stack_layer l = {.is_single = r->type == F32, .columns = r->columns, .outputs = r->outputs};
  int64_t strides[4] = {0};
  EACH_OF(i, 0, count) {
    strides[i] = sides[i].layer_stride;
    l.sides[i] = (matrix){ADDRESS(sides[i].at + r->first * strides[i]), sides[i].row_stride, sides[i].column_stride};
  }
  // The commonest sides are constants, so that their loops are unrolled.
  for (; r->first < r->end; r->first++) {
    if (!(n == 2 ? factor_small(&l, routine, 2) : n == 3 ? factor_small(&l, routine, 3) : factor_small(&l, routine, n))) return;
    EACH_OF(i, 0, count) l.sides[i].at += strides[i];
  }
}
