// Calls the generated kernels, the interpreter and compiled loops, with the widest vectors that the processor runs well.
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

algebra_loops algebra_plain, algebra_avx2, algebra_avx512;
kernel_runner run_plain, run_avx2, run_avx512;
interpreter interpret_plain, interpret_avx2, interpret_avx512;
typedef void sequence_loops(double *request);
sequence_loops sequences_plain, sequences_avx2, sequences_avx512;
static sequence_loops *chosen_sequences = sequences_plain;
algebra_loops *chosen_algebra = algebra_plain;
kernel_runner *run_kernels = run_plain;
interpreter *interpret_tiles = interpret_plain;

static napi_value run(napi_env env, napi_callback_info info) {
  const double *n;
  napi_get_cb_info(env, info, NULL, NULL, NULL, (void **)&n);
  run_kernels((const double *)(intptr_t)n[0], (int64_t)n[1], (int64_t)n[2], (int64_t)n[3]);
  return NULL;
}

// runnerOf(operands) gives a function that runs the program, src, dst and index that lie at that address.
// Passing them as arguments would cost a tenth of a 256-point transform.
static napi_value runner_of(napi_env env, napi_callback_info info) {
  double operands;
  read_numbers(env, info, 1, &operands);
  napi_value function;
  napi_create_function(env, "run", NAPI_AUTO_LENGTH, run, (void *)(intptr_t)operands, &function);
  return function;
}

// repeat(program, src, dst, index, count, srcStep, dstStep, indexStep)
static napi_value repeat(napi_env env, napi_callback_info info) {
  double n[8];
  read_numbers(env, info, 8, n);
  for (double i = 0; i < n[4]; i++)
    run_kernels((const double *)(intptr_t)n[0], (int64_t)(n[1] + i * n[5]), (int64_t)(n[2] + i * n[6]), (int64_t)(n[3] + i * n[7]));
  return NULL;
}

// runLoop(kernel, tiles, count, memories)
static napi_value run_loop(napi_env env, napi_callback_info info) {
  double n[4];
  read_numbers(env, info, 4, n);
  ((loop_kernel *)(intptr_t)n[0])((const double *)(intptr_t)n[1], (long long)n[2], (const double *)(intptr_t)n[3]);
  return NULL;
}

// interpret(program, tiles, count, memories)
static napi_value interpret(napi_env env, napi_callback_info info) {
  double n[4];
  read_numbers(env, info, 4, n);
  if (!interpret_tiles((const double *)(intptr_t)n[1], n[2], (const double *)(intptr_t)n[3], (const void *)(intptr_t)n[0]))
    napi_throw_error(env, "ENOMEM", "out of memory");
  return NULL;
}

// algebra(request)
static napi_value algebra(napi_env env, napi_callback_info info) {
  double request;
  read_numbers(env, info, 1, &request);
  if (!chosen_algebra((const double *)(intptr_t)request)) napi_throw_error(env, "ENOMEM", "out of memory");
  return NULL;
}

// sequences(request)
static napi_value sequences(napi_env env, napi_callback_info info) {
  double request;
  read_numbers(env, info, 1, &request);
  chosen_sequences((double *)(intptr_t)request);
  return NULL;
}

// copyNarrow(to, from, itemBytes, count, toStep, fromStep): for items of 1 or 2 bytes, which no kernel has lanes for.
static napi_value copy_narrow(napi_env env, napi_callback_info info) {
  double n[6];
  read_numbers(env, info, 6, n);
  char *to = (char *)(intptr_t)n[0], *from = (char *)(intptr_t)n[1];
  const int64_t bytes = n[2], count = n[3], to_step = n[4], from_step = n[5];
  if (to_step == bytes && from_step == bytes) memcpy(to, from, count * bytes);
  else if (bytes == 1) for (int64_t i = 0; i < count; i++) to[i * to_step] = from[i * from_step];
  else for (int64_t i = 0; i < count; i++) memcpy(to + i * to_step, from + i * from_step, 2);
  return NULL;
}

void define_kernel_calls(napi_env env, napi_value exports) {
  int bytes = 16;
#ifdef __x86_64__
  const char *vectors = getenv("PANARRAY_VECTOR_BITS");
  // Not atoi, which would tie the addon to glibc 2.38.
  unsigned most = vectors && *vectors ? 0 : 512;
  for (; vectors && *vectors >= '0' && *vectors <= '9'; vectors++) most = 10 * most + (*vectors - '0');
  if (most >= 256 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    run_kernels = run_avx2, interpret_tiles = interpret_avx2, chosen_algebra = algebra_avx2, chosen_sequences = sequences_avx2, bytes = 32;
  // Processors from before VBMI2 lower their clock for 512-bit vectors.
  const int has_all = __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  if (most >= 512 && has_all && __builtin_cpu_supports("avx512vbmi2"))
    run_kernels = run_avx512, interpret_tiles = interpret_avx512, chosen_algebra = algebra_avx512, chosen_sequences = sequences_avx512, bytes = 64;
#endif
  napi_value vector_bytes;
  napi_create_int32(env, bytes, &vector_bytes);
  napi_property_descriptor members[] = {
      {.utf8name = "runnerOf", .method = runner_of},
      {.utf8name = "repeat", .method = repeat},
      {.utf8name = "algebra", .method = algebra},
      {.utf8name = "sequences", .method = sequences},
      {.utf8name = "copyNarrow", .method = copy_narrow},
      {.utf8name = "runLoop", .method = run_loop},
      {.utf8name = "interpret", .method = interpret},
      {.utf8name = "vectorBytes", .value = vector_bytes},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
