// What the addon's files share. The build puts it before each of them. Addresses cross as doubles, which hold them exactly.
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include <node_api.h>

/** Reads the first `count` arguments of a call, up to 8. */
void read_numbers(napi_env env, napi_callback_info info, size_t count, double *numbers);

/** Each file adds its functions to the addon's exports. */
typedef void definer(napi_env env, napi_value exports);
definer define_atomics, define_index_lists, define_kernel_calls, define_lending_calls, define_library_calls,
    define_mapping_calls, define_process_calls, define_socket_calls, define_sorting, define_tls;
