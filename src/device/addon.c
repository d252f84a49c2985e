// Node-API glue for the generated kernels. Addresses cross as doubles, which hold them exactly.
#define NAPI_VERSION 8
#include <node_api.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef void runner(const double *program, int64_t src, int64_t dst, int64_t index);
runner run_plain, run_avx2, run_avx512;
static runner *chosen = run_plain;
void define_atomics(napi_env env, napi_value exports);
void define_index_lists(napi_env env, napi_value exports);
void define_lending_calls(napi_env env, napi_value exports);
void define_library_calls(napi_env env, napi_value exports);
void define_mapping_calls(napi_env env, napi_value exports);
void define_socket_calls(napi_env env, napi_value exports);

void read_numbers(napi_env env, napi_callback_info info, size_t count, double *numbers) {
  napi_value args[8];
  size_t given = count;
  napi_get_cb_info(env, info, &given, args, NULL, NULL);
  for (size_t i = 0; i < count; i++) napi_get_value_double(env, args[i], &numbers[i]);
}

static napi_value run(napi_env env, napi_callback_info info) {
  const double *n;
  napi_get_cb_info(env, info, NULL, NULL, NULL, (void **)&n);
  chosen((const double *)(intptr_t)n[0], (int64_t)n[1], (int64_t)n[2], (int64_t)n[3]);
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
    chosen((const double *)(intptr_t)n[0], (int64_t)(n[1] + i * n[5]), (int64_t)(n[2] + i * n[6]), (int64_t)(n[3] + i * n[7]));
  return NULL;
}

// play(calls, count): each call is the four operands of a run.
static napi_value play(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  for (const double *call = (double *)(intptr_t)n[0], *end = call + 4 * (int64_t)n[1]; call < end; call += 4)
    chosen((const double *)(intptr_t)call[0], (int64_t)call[1], (int64_t)call[2], (int64_t)call[3]);
  return NULL;
}

// copy(to, from, bytes)
static napi_value copy(napi_env env, napi_callback_info info) {
  double n[3];
  read_numbers(env, info, 3, n);
  memcpy((void *)(intptr_t)n[0], (void *)(intptr_t)n[1], (size_t)n[2]);
  return NULL;
}

// address(typedArray)
static napi_value address(napi_env env, napi_callback_info info) {
  napi_value view, result;
  size_t given = 1;
  void *data = NULL;
  napi_get_cb_info(env, info, &given, &view, NULL, NULL);
  napi_get_typedarray_info(env, view, NULL, NULL, &data, NULL, NULL);
  napi_create_double(env, (double)(intptr_t)data, &result);
  return result;
}

// weakReference(object). Unlike a WeakRef, it does not keep the object alive until the event loop turns.
static napi_value weak_reference(napi_env env, napi_callback_info info) {
  napi_value target, result;
  size_t given = 1;
  napi_ref reference;
  napi_get_cb_info(env, info, &given, &target, NULL, NULL);
  napi_create_reference(env, target, 0, &reference);
  napi_create_double(env, (double)(intptr_t)reference, &result);
  return result;
}

// isCollected(reference)
static napi_value is_collected(napi_env env, napi_callback_info info) {
  double reference;
  napi_value target = NULL, result;
  read_numbers(env, info, 1, &reference);
  napi_get_reference_value(env, (napi_ref)(intptr_t)reference, &target);
  napi_get_boolean(env, target == NULL, &result);
  return result;
}

// dropReference(reference)
static napi_value drop_reference(napi_env env, napi_callback_info info) {
  double reference;
  read_numbers(env, info, 1, &reference);
  napi_delete_reference(env, (napi_ref)(intptr_t)reference);
  return NULL;
}

static void exit_for(int number) { _exit(128 + number); }

// exitOnSignal(number)
static napi_value exit_on_signal(napi_env env, napi_callback_info info) {
  double number;
  read_numbers(env, info, 1, &number);
  signal((int)number, exit_for);
  return NULL;
}

NAPI_MODULE_INIT() {
  int bytes = 16;
#ifdef __x86_64__
  const char *vectors = getenv("PANARRAY_VECTOR_BITS");
  // Not atoi, which would tie the addon to glibc 2.38.
  unsigned most = vectors && *vectors ? 0 : 512;
  for (; vectors && *vectors >= '0' && *vectors <= '9'; vectors++) most = 10 * most + (*vectors - '0');
  if (most >= 256 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) chosen = run_avx2, bytes = 32;
  // Processors from before VBMI2 lower their clock for 512-bit vectors.
  if (most >= 512 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vbmi2")) chosen = run_avx512, bytes = 64;
#endif
  napi_value vector_bytes;
  napi_create_int32(env, bytes, &vector_bytes);
  napi_property_descriptor members[] = {
      {.utf8name = "runnerOf", .method = runner_of},
      {.utf8name = "repeat", .method = repeat},
      {.utf8name = "play", .method = play},
      {.utf8name = "copy", .method = copy},
      {.utf8name = "address", .method = address},
      {.utf8name = "weakReference", .method = weak_reference},
      {.utf8name = "isCollected", .method = is_collected},
      {.utf8name = "dropReference", .method = drop_reference},
      {.utf8name = "exitOnSignal", .method = exit_on_signal},
      {.utf8name = "vectorBytes", .value = vector_bytes},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
  define_atomics(env, exports);
  define_index_lists(env, exports);
  define_library_calls(env, exports);
  define_socket_calls(env, exports);
#ifdef WITH_LINUX_CALLS
  define_lending_calls(env, exports);
  define_mapping_calls(env, exports);
#endif
  return exports;
}
