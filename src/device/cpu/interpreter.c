// Runs a loop with no compiler. Its program is a list of steps, each of which works on a block of neighbouring elements,
// so that the cost of choosing a step is shared by all of them. The blocks of a program fit the level-1 cache together.
// src/compiler/loops/vector/ writes the programs, and the build puts `operations` before this file, once for each
// vector width, with ENTRY and VECTOR_BYTES.
#include <stdlib.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#define STEPS_OF(code) ((const step *)((code) + 1))

enum { MAX_AXES = 16, MOST_STREAMS = 8, LINE_BYTES = 64 };

typedef struct {
  char *at;
  /** In numbers, along the axis of the blocks. */
  long stride;
  int type;
} arg;

typedef struct {
  /** Where each register's lanes are now: in its own buffer, or in an argument's memory. */
  void **lanes;
  char *buffers;
  long buffer_bytes;
  /** For each register, the number that all of its own buffer repeats, if any. */
  const char **repeats;
  arg *args;
  /** Each axis has an index and a position. One more after those counts the lanes. */
  double index[2 * MAX_AXES + 1], index_step[2 * MAX_AXES + 1];
  /** The lanes of this block, and the most of any in the tile. */
  long n, most;
  int streaming;
  /** The arguments whose next block is fetched while this one is computed, and how many of its lanes with each step. */
  int streams[MOST_STREAMS], stream_count;
  long lanes_a_step;
} machine;

#define EACH(count) _Pragma("GCC ivdep") for (long i = 0; i < (count); i++)

/** Runs a statement with `stored` as the type of an argument's numbers, and `lane` as that of their registers. */
#define BY_TYPE(type, ...)                                                                 \
  switch (type) {                                                                          \
    case F64: { typedef double stored, lane; __VA_ARGS__; break; }                         \
    case F32: { typedef float stored, lane; __VA_ARGS__; break; }                          \
    case I32: { typedef int32_t stored; typedef double lane; __VA_ARGS__; break; }         \
    case I8: { typedef int8_t stored; typedef double lane; __VA_ARGS__; break; }           \
    case U8: case B8: { typedef uint8_t stored; typedef double lane; __VA_ARGS__; break; } \
    case I16: { typedef int16_t stored; typedef double lane; __VA_ARGS__; break; }         \
    case U16: { typedef uint16_t stored; typedef double lane; __VA_ARGS__; break; }        \
    case U32: { typedef uint32_t stored; typedef double lane; __VA_ARGS__; break; }        \
    default: { typedef int64_t stored, lane; __VA_ARGS__; }                                \
  }

INLINE long size_of(int type) { return ELEMENT_BYTES[type]; }
INLINE void *own(machine *m, int reg) { return m->lanes[reg] = m->buffers + reg * m->buffer_bytes; }
INLINE int is_direct(const arg *p) { return p->stride == 1 && (p->type == F64 || p->type == F32 || p->type == I64); }

// Compilers take pairs of doubles apart with shuffles that cross the halves of a vector, which are slow on AMD's processors.
// These two do the whole vectors of a block, and return how many pairs that was.
INLINE long split_pairs(double *x, double *y, const double *from, long n) {
  long i = 0;
#if VECTOR_BYTES == 32
  for (; i + 4 <= n; i += 4, from += 8) {
    const __m256d even = _mm256_loadu2_m128d(from + 4, from), odd = _mm256_loadu2_m128d(from + 6, from + 2);
    _mm256_storeu_pd(x + i, _mm256_unpacklo_pd(even, odd));
    _mm256_storeu_pd(y + i, _mm256_unpackhi_pd(even, odd));
  }
#endif
  return i;
}

INLINE long join_pairs(double *to, const double *x, const double *y, long n) {
  long i = 0;
#if VECTOR_BYTES == 32
  for (; i + 4 <= n; i += 4, to += 8) {
    const __m256d re = _mm256_loadu_pd(x + i), im = _mm256_loadu_pd(y + i);
    const __m256d even = _mm256_unpacklo_pd(re, im), odd = _mm256_unpackhi_pd(re, im);
    _mm256_storeu_pd(to, _mm256_insertf128_pd(even, _mm256_castpd256_pd128(odd), 1));
    _mm256_storeu_pd(to + 4, _mm256_permute2f128_pd(even, odd, 0x31));
  }
#endif
  return i;
}

/** `out` gets the numbers at argument `number`, and `d` their imaginary parts if they are complex. */
INLINE void load(machine *m, const step *s) {
  const arg *p = &m->args[s->number];
  const long n = m->n, stride = p->stride;
  if (s->d < 0 && is_direct(p)) return (void)(m->lanes[s->out] = p->at);
  void *re = own(m, s->out), *im = s->d < 0 ? NULL : own(m, s->d);
  // `other` says that the loop does not write this argument.
  const char *repeated = stride == 0 && s->other ? p->at : NULL;
  if (repeated && repeated == m->repeats[s->out]) return;
  m->repeats[s->out] = repeated;
  BY_TYPE(p->type, {
    const stored *from = (const stored *)p->at;
    lane *x = re, *y = im;
    if (stride == 0) {
      const lane first = from[0], second = y ? from[1] : 0;
      EACH(m->most) x[i] = first;
      if (y) EACH(m->most) y[i] = second;
    } else if (y && stride == 2) {
      const long done = p->type == F64 ? split_pairs(re, im, (const double *)from, n) : 0;
      x += done, y += done, from += 2 * done;
      EACH(n - done) x[i] = from[2 * i], y[i] = from[2 * i + 1];
    } else if (y) EACH(n) x[i] = from[i * stride], y[i] = from[i * stride + 1];
    else if (stride == 1) EACH(n) x[i] = from[i];
    else if (stride == 2) EACH(n) x[i] = from[2 * i];
    else EACH(n) x[i] = from[i * stride];
  })
}

/** Whole cache lines go round the cache, which spares reading them first. */
static void stream(char *to, const char *from, long bytes) {
  long done = 0;
#ifdef __x86_64__
  done = -(intptr_t)to & (LINE_BYTES - 1);
  if (done > bytes) done = bytes;
  if (done) memcpy(to, from, done);
  for (; done + LINE_BYTES <= bytes; done += LINE_BYTES)
    for (long at = done; at < done + LINE_BYTES; at += VECTOR_BYTES)
#if VECTOR_BYTES == 64
      _mm512_stream_pd((double *)(to + at), _mm512_loadu_pd(from + at));
#elif VECTOR_BYTES == 32
      _mm256_stream_pd((double *)(to + at), _mm256_loadu_pd((const double *)(from + at)));
#else
      _mm_stream_pd((double *)(to + at), _mm_loadu_pd((const double *)(from + at)));
#endif
#endif
  if (done < bytes) memcpy(to + done, from + done, bytes - done);
}

/** Argument `number` gets `a`, with `b` as the imaginary parts. `other` says that it was not read, and `out` is then spare. */
INLINE void store(machine *m, const step *s) {
  const arg *p = &m->args[s->number];
  const void *re = m->lanes[s->a], *im = s->b < 0 ? NULL : m->lanes[s->b];
  const long n = m->n, stride = p->stride;
  if (re == p->at && !im) return;
  const int streams = m->streaming && s->other && stride == (im ? 2 : 1);
  if (streams && is_direct(p)) return stream(p->at, re, n * size_of(p->type));
  // A register holds half a block of pairs.
  const long piece = streams && im ? m->buffer_bytes / 16 / 8 * 8 : n;
  for (long first = 0; first < n; first += piece) BY_TYPE(p->type, {
    const long count = n - first < piece ? n - first : piece;
    stored *place = (stored *)p->at + first * stride, *to = streams ? own(m, s->out) : place;
    const lane *x = (const lane *)re + first, *y = im ? (const lane *)im + first : NULL;
    if (y && stride == 2) {
      const long done = p->type == F64 ? join_pairs((double *)to, (const double *)x, (const double *)y, count) : 0;
      EACH(count - done) to[2 * (done + i)] = x[done + i], to[2 * (done + i) + 1] = y[done + i];
    } else if (y) EACH(count) to[i * stride] = x[i], to[i * stride + 1] = y[i];
    else if (stride == 1) EACH(count) to[i] = x[i];
    else EACH(count) to[i * stride] = x[i];
    if (streams) stream((char *)place, (char *)to, count * stride * sizeof(stored));
  })
}

// NaN wins, and −0 is below 0.
#define ADDED(a, b) ((a) + (b))
#define LESSER(a, b) (((b) < (a)) | ((b) != (b)) | (((b) == (a)) & (WITH_SIGN(1, b) < 0)) ? (b) : (a))
#define GREATER(a, b) (((b) > (a)) | ((b) != (b)) | (((b) == (a)) & (WITH_SIGN(1, b) > 0)) ? (b) : (a))
#define LESSER_INTEGER(a, b) ((b) < (a) ? (b) : (a))
#define GREATER_INTEGER(a, b) ((b) > (a) ? (b) : (a))

/** Runs a statement with `number` as the type of an argument that is accumulated into, and a `combined` that does so. */
#define BY_COMBINATION(type, operation, STATEMENT)                     \
  if (type == F64) {                                                   \
    if (operation == UPDATE_SUM) STATEMENT(double, ADDED)              \
    else if (operation == UPDATE_MIN) STATEMENT(double, LESSER)        \
    else STATEMENT(double, GREATER)                                    \
  } else if (operation == UPDATE_SUM) STATEMENT(int64_t, ADDED)        \
  else if (operation == UPDATE_MIN) STATEMENT(int64_t, LESSER_INTEGER) \
  else STATEMENT(int64_t, GREATER_INTEGER)

enum { WIDTH = VECTOR_BYTES / 8 };
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef int64_t words __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));

INLINE doubles terms_at(const double *x, const double *y, long at) {
  doubles terms = *(const doubles *)(x + at);
  if (y) terms *= *(const doubles *)(y + at);
  return terms;
}

/** The sum of x, or of its products with y. Four vectors are summed side by side, which hides the adder's latency. */
INLINE double sum_of(const double *x, const double *y, long n) {
  doubles sums[4] = {{0}};
  long i = 0;
  for (; i + 4 * WIDTH <= n; i += 4 * WIDTH)
    for (int k = 0; k < 4; k++) sums[k] += terms_at(x, y, i + k * WIDTH);
  for (; i + WIDTH <= n; i += WIDTH) sums[0] += terms_at(x, y, i);
  doubles all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  for (int half = WIDTH / 2; half > 0; half /= 2)
    for (int k = 0; k < half; k++) all[k] += all[k + half];
  double sum = all[0];
  for (; i < n; i++) sum += y ? x[i] * y[i] : x[i];
  return sum;
}

/** The least of x, or with a `sign` of −1 the greatest. NaN and the sign of a zero are looked for apart. */
INLINE double extreme_of(const double *x, long n, double sign) {
  doubles best[4];
  words nans = {0};
  long i = 0;
  for (int k = 0; k < 4; k++) best[k] = (doubles){0} + sign * __builtin_inf();
  for (; i + 4 * WIDTH <= n; i += 4 * WIDTH)
    for (int k = 0; k < 4; k++) {
      const doubles next = *(const doubles *)(x + i + k * WIDTH);
      const words beats = sign > 0 ? next < best[k] : next > best[k];
      best[k] = (doubles)(((words)next & beats) | ((words)best[k] & ~beats));
      nans |= next != next;
    }
  double result = sign * __builtin_inf();
  int64_t doubtful = 0;
  for (int k = 0; k < 4 * WIDTH && i; k++) {
    const double next = best[k / WIDTH][k % WIDTH];
    result = sign * next < sign * result ? next : result;
    doubtful |= nans[k % WIDTH];
  }
  if (doubtful) return __builtin_nan("");
  if (result == 0) {
    uint64_t signs = 0;
    for (long k = 0; k < i; k++) signs |= bits_of(sign * x[k]);
    result = sign * WITH_SIGN(0, double_of(signs));
  }
  for (; i < n; i++) result = sign > 0 ? LESSER(result, x[i]) : GREATER(result, x[i]);
  return result;
}

/** Combines `a`, or for a sum its product with `b`, into argument `number`. `other` is twice the operation, plus the part. */
INLINE void accumulate(machine *m, const step *s) {
  const arg *p = &m->args[s->number];
  const long n = m->n, stride = p->stride;
  const int operation = s->other / 2;
  void *at = p->at + 8 * (s->other % 2);
  const void *a = m->lanes[s->a];
  const double *b = s->b < 0 ? NULL : m->lanes[s->b];
  double *total = at;
  if (p->type == F64 && stride == 0) {
    if (operation == UPDATE_SUM) *total += b ? sum_of(a, b, n) : sum_of(a, NULL, n);
    else {
      const double best = operation == UPDATE_MIN ? extreme_of(a, n, 1) : extreme_of(a, n, -1);
      *total = operation == UPDATE_MIN ? LESSER(*total, best) : GREATER(*total, best);
    }
  } else if (b) {
    if (stride == 1) EACH(n) total[i] += ((const double *)a)[i] * b[i];
    else EACH(n) total[i * stride] += ((const double *)a)[i] * b[i];
  } else {
#define ALONG(number, combined)                                               \
  {                                                                           \
    number *to = at, all = *to;                                               \
    const number *x = a;                                                      \
    if (stride == 1) EACH(n) to[i] = combined(to[i], x[i]);                   \
    else if (stride) EACH(n) to[i * stride] = combined(to[i * stride], x[i]); \
    else {                                                                    \
      for (long i = 0; i < n; i++) all = combined(all, x[i]);                 \
      *to = all;                                                              \
    }                                                                         \
  }
    BY_COMBINATION(p->type, operation, ALONG)
  }
}

/** The steps at offsets `a` from argument `number`, in the lanes of the mask `b`, or in all. They write or combine `c`. */
INLINE void reach(machine *m, const step *s) {
  const arg *p = &m->args[s->number];
  const double *offsets = m->lanes[s->a], *mask = s->b < 0 ? NULL : m->lanes[s->b];
  const long n = m->n;
  if (s->code == STEP_GATHER) BY_TYPE(p->type, {
    const stored *from = (const stored *)p->at;
    lane *to = m->lanes[s->out];
    if (mask) for (long i = 0; i < n; i++) to[i] = mask[i] != 0 ? from[(long)offsets[i]] : 0;
    else for (long i = 0; i < n; i++) to[i] = from[(long)offsets[i]];
  })
  else if (s->code == STEP_SCATTER) BY_TYPE(p->type, {
    const lane *x = m->lanes[s->c];
    for (long i = 0; i < n; i++)
      if (!mask || mask[i] != 0) ((stored *)p->at)[(long)offsets[i]] = x[i];
  })
  else {
#define LISTED(number, combined)                        \
  for (long i = 0; i < n; i++) {                        \
    if (mask && mask[i] == 0) continue;                 \
    number *to = (number *)p->at + (long)offsets[i];    \
    *to = combined(*to, ((number *)m->lanes[s->c])[i]); \
  }
    BY_COMBINATION(p->type, s->other, LISTED)
  }
}

/** Argument `number` gets the number of the check, `other`, and the `a` of the first lane in the mask `b`, unless it has a fault. */
static void fail(machine *m, const step *s) {
  double *fault = (double *)m->args[s->number].at;
  const double *mask = s->b < 0 ? NULL : m->lanes[s->b];
  for (long i = 0; i < m->n && fault[0] == 0; i++)
    if (!mask || mask[i] != 0) fault[0] = s->other, fault[1] = ((double *)m->lanes[s->a])[i];
}

INLINE int has_any(const uint64_t *mask, long n) {
  uint64_t any = 0;
  if (mask[0] << 1) return 1;
  for (long i = 0; i < n; i++) any |= mask[i];
  return any << 1 != 0;
}

/** Of the neighbouring elements of a stencil, only the one furthest on is new to the cache. */
static void choose_streams(machine *m, const program *code, const double *fields) {
  const int width = 2 + code->axes;
  m->stream_count = 0;
  if (code->traffic == CACHED) return;
  m->lanes_a_step = code->end > code->first ? ((m->most - 1) / (code->end - code->first) + 8) & -8 : 0;
  for (const step *s = STEPS_OF(code) + code->first; s < STEPS_OF(code) + code->end; s++) {
    if (s->code != STEP_LOAD || m->args[s->number].stride < 1 || m->args[s->number].stride > 2) continue;
    const double *own = fields + s->number * width;
    // One that an outer axis leaves in place is a table.
    if (code->axes > 1 && own[code->axes] == 0) continue;
    int k = 0;
    while (k < m->stream_count && fields[m->streams[k] * width] != own[0]) k++;
    if (k == MOST_STREAMS) continue;
    if (k == m->stream_count) m->streams[m->stream_count++] = s->number;
    else if (own[1] > fields[m->streams[k] * width + 1]) m->streams[k] = s->number;
  }
}

INLINE void fetch_ahead(const machine *m, long first) {
  for (int k = 0; k < m->stream_count; k++) {
    const arg *p = &m->args[m->streams[k]];
    const long size = p->stride * size_of(p->type);
    const char *next = p->at + (m->n + first) * size;
    for (long at = 0; at < m->lanes_a_step * size; at += LINE_BYTES) __builtin_prefetch(next + at);
  }
}

static void run_steps(machine *m, const step *steps, int first, int end) {
  void **lanes = m->lanes;
  const long n = m->n;
  long fetched = m->stream_count ? 0 : n;
  for (const step *s = steps + first; s < steps + end; s++) {
    if (fetched < n) fetch_ahead(m, fetched), fetched += m->lanes_a_step;
    if (s->code >= STEP_FIRST_OPERATION) {
      operations[s->code - STEP_FIRST_OPERATION](lanes[s->out], lanes[s->a], lanes[s->b], lanes[s->c], lanes[s->d], n);
      continue;
    }
    switch (s->code) {
      case STEP_FILL:
      case STEP_SETTING: {
        const uint64_t given = (uint32_t)s->number | (uint64_t)s->other << 32;
        const uint64_t bits = s->code == STEP_FILL ? given : ((const uint64_t *)m->args[0].at)[s->number];
        uint64_t *to = lanes[s->out];
        EACH(n) to[i] = bits;
        break;
      }
      case STEP_INDEX: {
        double *to = lanes[s->out];
        const double start = m->index[s->number], by = m->index_step[s->number];
        EACH(n) to[i] = start + (int32_t)i * by;
        break;
      }
      case STEP_LOAD: load(m, s); break;
      case STEP_AIM: {
        // The next step then writes straight to the argument.
        const arg *p = &m->args[s->number];
        if (is_direct(p) && !(m->streaming && s->other)) lanes[s->out] = p->at;
        else own(m, s->out);
        break;
      }
      case STEP_STORE: store(m, s); break;
      case STEP_ACCUMULATE: accumulate(m, s); break;
      case STEP_FAIL: fail(m, s); break;
      case STEP_SKIP_IF_NONE:
        if (has_any(lanes[s->a], s->other ? 1 : n)) break;
        // Falls through.
      case STEP_JUMP: s = steps + s->number - 1; break;
      default: reach(m, s);
    }
  }
}

/** Blocks lie along the last axis, unless that is short and another is longer. */
static int block_axis(const program *code, const double *tile) {
  int axis = code->axes - 1;
  for (int other = axis - 1; other >= 0 && tile[AXIS_FIELDS * axis] < SHORTEST_ROW; other--)
    if (tile[AXIS_FIELDS * other] > tile[AXIS_FIELDS * axis]) axis = other;
  return code->axis < 0 ? axis : code->axis;
}

/** Rounded up. It avoids dividing where it can, which would cost a small statement more than its arithmetic. */
INLINE long pieces_of(long length, long most) { return length <= most ? 1 : most == 1 ? length : (length + most - 1) / most; }

/** A tile's fields are those of src/compiler/loops/nest.ts. */
static void run_tile(machine *m, const program *code, const double *tile, const double *memories, int is_first) {
  const int axes = code->axes, axis = block_axis(code, tile), args = code->args;
  const int32_t *types = (const int32_t *)(STEPS_OF(code) + code->end);
  long position[MAX_AXES] = {0}, advances[axes][args];
  const long length = tile[AXIS_FIELDS * axis];
  // Blocks are as even as whole vectors allow.
  const long even = (pieces_of(length, pieces_of(length, code->lanes)) + 15) & -16, blocks = pieces_of(length, even);
  for (int p = 0; p < args; p++) {
    const double *fields = tile + AXIS_FIELDS * axes + p * (2 + axes);
    const long size = size_of(types[p]);
    m->args[p] = (arg){(char *)(intptr_t)memories[(long)fields[0]] + size * (long)fields[1], fields[2 + axis], types[p]};
    // From the end of the inner axes to the next block along this one.
    long back = 0;
    for (int d = axes - 1; d >= 0; d--) {
      const long by = size * (long)fields[2 + d] * (d == axis ? even : 1);
      advances[d][p] = by - back;
      back += by * ((d == axis ? blocks : (long)tile[AXIS_FIELDS * d]) - 1);
    }
  }
  if (is_first) run_steps(m, STEPS_OF(code), 0, code->first);
  m->most = length < even ? length : even;
  choose_streams(m, code, tile + AXIS_FIELDS * axes);
  for (int r = 0; r < code->registers; r++) m->repeats[r] = NULL;
#define FIRST_OF(k) tile[AXIS_FIELDS * ((k) / 2) + 1 + 2 * ((k) % 2)]
#define STRIDE_OF(k) (&FIRST_OF(k))[1]
  for (int k = 0; k < 2 * axes; k++) m->index_step[k] = k / 2 == axis ? STRIDE_OF(k) : 0;
  m->index[2 * axes] = 0, m->index_step[2 * axes] = 1;
  for (int d = 0; d >= 0;) {
    for (int k = 0; k < 2 * axes; k++) m->index[k] = FIRST_OF(k) + position[k / 2] * STRIDE_OF(k);
    m->n = length - position[axis] < even ? length - position[axis] : even;
    run_steps(m, STEPS_OF(code), code->first, code->end);
    for (d = axes - 1; d >= 0 && (position[d] += d == axis ? even : 1) >= tile[AXIS_FIELDS * d]; d--) position[d] = 0;
    for (int p = 0; p < args && d >= 0; p++) m->args[p].at += advances[d][p];
  }
}

/** Returns 0 if there is no memory for the registers. */
int ENTRY(const double *tiles, long long count, const double *memories, const program *code) {
  const long width = AXIS_FIELDS * code->axes + code->args * (2 + code->axes), registers = code->registers;
  long longest = 1;
  for (const double *tile = tiles; tile < tiles + count * width; tile += width)
    if (tile[AXIS_FIELDS * block_axis(code, tile)] > longest) longest = tile[AXIS_FIELDS * block_axis(code, tile)];
  // One more cache line a register keeps them out of each other's cache sets.
  const long buffer_bytes = 8 * code->lanes + LINE_BYTES;
  const long bytes = registers * (buffer_bytes + 16) + 8 + code->args * sizeof(arg) + LINE_BYTES;
  char nearby[1 << 16], *all = bytes <= (long)sizeof nearby ? nearby : malloc(bytes);
  if (!all) return 0;
  machine m = {.buffers = all + (-(intptr_t)all & (LINE_BYTES - 1)), .buffer_bytes = buffer_bytes, .streaming = code->traffic == STREAMED};
  // The register −1 stands for an operand that a step does not have.
  m.lanes = (void **)(m.buffers + registers * buffer_bytes) + 1;
  m.repeats = (const char **)m.lanes + registers;
  m.args = (arg *)(m.repeats + registers);
  m.n = longest < code->lanes ? longest : code->lanes;
  for (int r = 0; r < registers; r++) own(&m, r);
  for (long t = 0; t < count; t++) run_tile(&m, code, tiles + t * width, memories, t == 0);
#ifdef __x86_64__
  if (m.streaming) _mm_sfence();
#endif
  if (all != nearby) free(all);
  return 1;
}
