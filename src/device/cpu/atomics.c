// Updates of elements by the processor's atomics, so that they are atomic between threads and between processes.
#include <stdint.h>
#include <string.h>

enum { PREFETCH_AHEAD = 48 };

#ifdef __x86_64__
#define WIDE_SWAP __attribute__((target("cx16")))
#else
#define WIDE_SWAP
#endif

typedef union {
  float f32[2];
  double f64[2];
  int8_t i8;
  int16_t i16;
  int32_t i32;
  int64_t i64;
  uint8_t u8;
  uint16_t u16;
  uint32_t u32;
  uint64_t u64;
  unsigned __int128 u128;
} item;

// NaN wins in a minimum and a maximum. Integers wrap, so their arithmetic is on the unsigned member.
#define COMBINE(ordered, wrapping)                                                            \
  if (update == UPDATE_SUM) x.wrapping += y.wrapping;                                         \
  else if (update == UPDATE_PRODUCT) x.wrapping *= 1u * y.wrapping;                           \
  else if (update == UPDATE_MIN) x = y.ordered < x.ordered || y.ordered != y.ordered ? y : x; \
  else if (update == UPDATE_MAX) x = y.ordered > x.ordered || y.ordered != y.ordered ? y : x; \
  else x = x.ordered == y.ordered ? z : x;                                                    \
  return x

static inline __attribute__((always_inline)) item combined(int kind, int update, item x, item y, item z) {
  switch (update) {
    case UPDATE_KEEP: return x;
    case UPDATE_REPLACE: return y;
    case UPDATE_AND: return x.u64 &= y.u64, x;
    case UPDATE_OR: return x.u64 |= y.u64, x;
    case UPDATE_XOR: return x.u64 ^= y.u64, x;
  }
  switch (kind) {
    case F32: COMBINE(f32[0], f32[0]);
    case F64: COMBINE(f64[0], f64[0]);
    case I32: COMBINE(i32, u32);
    case I64: COMBINE(i64, u64);
    case I8: COMBINE(i8, u8);
    case U8: COMBINE(u8, u8);
    case I16: COMBINE(i16, u16);
    case U16: COMBINE(u16, u16);
    case U32: COMBINE(u32, u32);
    case U64: COMBINE(u64, u64);
    case C64: return x.f32[0] += y.f32[0], x.f32[1] += y.f32[1], x;
    default: return x.f64[0] += y.f64[0], x.f64[1] += y.f64[1], x;
  }
}

// The first guess at an element may be torn. Only a swap that succeeds confirms it.
#define UPDATE_ONE(member)                                                                         \
  {                                                                                                \
    typeof(x.member) *place = (void *)to, seen;                                                    \
    if (update != UPDATE_KEEP) memcpy(&y, values, sizeof seen);                                    \
    if (update == UPDATE_SWAP_IF) memcpy(&z, values + sizeof seen, sizeof seen);                   \
    for (x.member = *(volatile typeof(seen) *)place;; x.member = seen) {                           \
      seen = __sync_val_compare_and_swap(place, x.member, combined(kind, update, x, y, z).member); \
      if (seen == x.member) break;                                                                 \
    }                                                                                              \
    if (old) memcpy(old, &x, sizeof seen);                                                         \
  }

static int bytes_of(int kind) { return ELEMENT_BYTES[kind]; }

WIDE_SWAP static void update_one(int kind, int update, char *to, const char *values, char *old) {
  item x = {.u128 = 0}, y = x, z = x;
  if (bytes_of(kind) == 1) UPDATE_ONE(u8)
  else if (bytes_of(kind) == 2) UPDATE_ONE(u16)
  else if (bytes_of(kind) == 4) UPDATE_ONE(u32)
  else if (bytes_of(kind) == 8) UPDATE_ONE(u64)
  else UPDATE_ONE(u128)
}

// A load of up to 8 bytes is atomic by itself, and many can be under way at once.
#define DEFINE_LOAD(bits)                                                                                       \
  static void load_##bits(int64_t count, const char *base, const double *offsets, char *old) {                  \
    for (int64_t i = 0; i < count; i++) {                                                                       \
      if (i + PREFETCH_AHEAD < count) __builtin_prefetch(base + (int64_t)offsets[i + PREFETCH_AHEAD]);          \
      uint##bits##_t value = __atomic_load_n((uint##bits##_t *)(base + (int64_t)offsets[i]), __ATOMIC_ACQUIRE); \
      memcpy(old + i * sizeof value, &value, sizeof value);                                                     \
    }                                                                                                           \
  }
DEFINE_LOAD(32)
DEFINE_LOAD(64)

// Sums and xors of 64-bit integers need no compare-and-swap, and in memory that is not shared no atomics at all.
#define FOR_EACH_LISTED(type, statement)                                                                \
  for (int64_t i = 0; i < count; i++) {                                                                 \
    if (i + PREFETCH_AHEAD < count) __builtin_prefetch(base + (int64_t)offsets[i + PREFETCH_AHEAD], 1); \
    type *to = (type *)(base + (int64_t)offsets[i]), value;                                             \
    memcpy(&value, values + i * sizeof value, sizeof value);                                            \
    statement;                                                                                          \
  }

/** Returns whether it has a loop for that update. */
static int update_alone(int kind, int update, int64_t count, char *base, const double *offsets, const char *values) {
  const int sums = update == UPDATE_SUM, bytes = update == UPDATE_REPLACE ? bytes_of(kind) : 0;
  if (sums && kind == F64) FOR_EACH_LISTED(double, *to += value)
  else if (sums && kind == F32) FOR_EACH_LISTED(float, *to += value)
  else if (sums && (kind == I32 || kind == U32)) FOR_EACH_LISTED(uint32_t, *to += value)
  else if (bytes == 8) FOR_EACH_LISTED(uint64_t, *to = value)
  else if (bytes == 4) FOR_EACH_LISTED(uint32_t, *to = value)
  else if (bytes == 1) FOR_EACH_LISTED(uint8_t, *to = value)
  else return 0;
  return 1;
}

static void update_integers(int update, int alone, int64_t count, char *base, const double *offsets, const char *values) {
  for (int64_t i = 0; i < count && i < PREFETCH_AHEAD; i++) __builtin_prefetch(base + (int64_t)offsets[i], 1);
  if (alone && update == UPDATE_XOR) FOR_EACH_LISTED(uint64_t, *to ^= value)
  else if (alone) FOR_EACH_LISTED(uint64_t, *to += value)
  else if (update == UPDATE_XOR) FOR_EACH_LISTED(uint64_t, __atomic_fetch_xor(to, value, __ATOMIC_SEQ_CST))
  else FOR_EACH_LISTED(uint64_t, __atomic_fetch_add(to, value, __ATOMIC_SEQ_CST))
}

// updateListed(kind, update, count, base, offsets, values, old, alone): `offsets` are doubles, and `old` may be 0. With
// `alone`, no other thread updates the memory.
static napi_value update_listed(napi_env env, napi_callback_info info) {
  double n[8];
  read_numbers(env, info, 8, n);
  int kind = n[0], update = n[1];
  int64_t count = n[2], bytes = bytes_of(kind), stride = bytes * (update == UPDATE_KEEP ? 0 : update == UPDATE_SWAP_IF ? 2 : 1);
  char *base = (char *)(intptr_t)n[3], *values = (char *)(intptr_t)n[5], *old = (char *)(intptr_t)n[6];
  const double *offsets = (double *)(intptr_t)n[4];
  if ((kind == I64 || kind == U64) && !old && (update == UPDATE_XOR || update == UPDATE_SUM))
    return update_integers(update, n[7], count, base, offsets, values), NULL;
  if (n[7] && !old && update_alone(kind, update, count, base, offsets, values)) return NULL;
  if (update == UPDATE_KEEP && old && bytes == 4) return load_32(count, base, offsets, old), NULL;
  if (update == UPDATE_KEEP && old && bytes == 8) return load_64(count, base, offsets, old), NULL;
  for (int64_t i = 0; i < count; i++) {
    if (i + PREFETCH_AHEAD < count) __builtin_prefetch(base + (int64_t)offsets[i + PREFETCH_AHEAD], 1);
    update_one(kind, update, base + (int64_t)offsets[i], values + i * stride, old ? old + i * bytes : NULL);
  }
  return NULL;
}

// updateStrided(kind, update, count, to, toStep, from, fromStep)
static napi_value update_strided(napi_env env, napi_callback_info info) {
  double n[7];
  read_numbers(env, info, 7, n);
  char *to = (char *)(intptr_t)n[3], *from = (char *)(intptr_t)n[5];
  for (int64_t i = 0, count = n[2]; i < count; i++, to += (int64_t)n[4], from += (int64_t)n[6])
    update_one((int)n[0], (int)n[1], to, from, NULL);
  return NULL;
}

void define_atomics(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {
      {.utf8name = "updateListed", .method = update_listed},
      {.utf8name = "updateStrided", .method = update_strided},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
