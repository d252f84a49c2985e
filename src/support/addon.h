// What the addon's files share. The build puts it before each of them. Addresses cross as doubles, which hold them exactly.
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include <node_api.h>

/** Reads the first `count` arguments of a call, up to 10. */
void read_numbers(napi_env env, napi_callback_info info, size_t count, double *numbers);

/** Each file adds its functions to the addon's exports. */
typedef void definer(napi_env env, napi_value exports);
definer define_atomics, define_binder, define_executor, define_index_lists, define_kernel_calls, define_library_calls,
    define_mapping_calls, define_merging, define_process_calls, define_sorting, define_streams, define_tls, define_watchers;

/** These run a loop's tiles: a compiled kernel, and the interpreter, which gives 0 if it has no memory. */
typedef void loop_kernel(const double *tiles, long long count, const double *memories);
typedef int interpreter(const double *tiles, long long count, const double *memories, const void *program);
extern interpreter *interpret_tiles;

/** Runs a program of generated kernels. */
typedef void kernel_runner(const double *program, int64_t src, int64_t dst, int64_t index);
extern kernel_runner *run_kernels;

/** Serves a request to algebra.c, and gives 0 if it has no memory. */
typedef int algebra_loops(const double *request);
extern algebra_loops *chosen_algebra;

/** For functions that a runtime may lack. A definer that misses one returns. */
#define DECLARE_FUNCTION(result, name, ...) static result (*name)(__VA_ARGS__);
#define FIND_FUNCTION(result, name, ...) if (!(name = dlsym(RTLD_DEFAULT, #name))) return;
