// The addon's calls into libraries that are loaded at run time: compiled loops, the GPU's driver, MPI, LAPACK and compressors.
#include <dlfcn.h>
#include <limits.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef intptr_t word;
enum { MOST_ARGUMENTS = 16 };
typedef word on_words(word, word, word, word, word, word, word, word, word, word, word, word, word, word, word, word);

// loadLibrary(path): its handle, or 0.
static napi_value load_library(napi_env env, napi_callback_info info) {
  napi_value argument, result;
  size_t given = 1;
  char path[PATH_MAX] = "";
  napi_get_cb_info(env, info, &given, &argument, NULL, NULL);
  napi_get_value_string_utf8(env, argument, path, sizeof path, NULL);
  napi_create_double(env, (double)(word)dlopen(path, RTLD_NOW | RTLD_LOCAL), &result);
  return result;
}

// findFunction(library, name): its address, or 0.
static napi_value find_function(napi_env env, napi_callback_info info) {
  napi_value arguments[2], result;
  size_t given = 2;
  double library;
  char name[128] = "";
  napi_get_cb_info(env, info, &given, arguments, NULL, NULL);
  napi_get_value_double(env, arguments[0], &library);
  napi_get_value_string_utf8(env, arguments[1], name, sizeof name, NULL);
  napi_create_double(env, (double)(word)(library ? dlsym((void *)(word)library, name) : NULL), &result);
  return result;
}

// unloadLibrary(library)
static napi_value unload_library(napi_env env, napi_callback_info info) {
  double library;
  read_numbers(env, info, 1, &library);
  dlclose((void *)(word)library);
  return NULL;
}

static word call_on(double function, const double *a) {
  return ((on_words *)(word)function)(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12], a[13], a[14], a[15]);
}

// callFunction(function, arguments, givesPointer): calls a function of up to 16 integers or pointers, which lie at
// `arguments` as doubles. In the 64-bit calling conventions, arguments that it does not take do no harm.
static napi_value call_function(napi_env env, napi_callback_info info) {
  double n[3];
  read_numbers(env, info, 3, n);
  word value = call_on(n[0], (const double *)(word)n[1]);
  napi_value result;
  napi_create_double(env, n[2] ? (double)value : (int32_t)value, &result);
  return result;
}

typedef struct {
  double function, arguments[MOST_ARGUMENTS];
  word value;
  napi_deferred deferred;
  napi_async_work work;
} later_call;

static void run_later(napi_env env, void *data) {
  later_call *call = data;
  call->value = call_on(call->function, call->arguments);
}

static void finish_later(napi_env env, napi_status status, void *data) {
  later_call *call = data;
  napi_value result;
  napi_create_double(env, (double)call->value, &result);
  napi_resolve_deferred(env, call->deferred, result);
  napi_delete_async_work(env, call->work);
  free(call);
}

// callLater(function, arguments): the same on Node's pool of threads, with a Float64Array. It promises the whole word.
static napi_value call_later(napi_env env, napi_callback_info info) {
  napi_value given[2], name, promise;
  size_t count = 2, length = 0;
  void *arguments;
  later_call *call = calloc(1, sizeof *call);
  if (!call) return napi_throw_error(env, "ENOMEM", "out of memory"), NULL;
  napi_get_cb_info(env, info, &count, given, NULL, NULL);
  napi_get_value_double(env, given[0], &call->function);
  napi_get_typedarray_info(env, given[1], NULL, &length, &arguments, NULL, NULL);
  memcpy(call->arguments, arguments, (length < MOST_ARGUMENTS ? length : MOST_ARGUMENTS) * sizeof(double));
  napi_create_promise(env, &call->deferred, &promise);
  napi_create_string_utf8(env, "panarray", NAPI_AUTO_LENGTH, &name);
  napi_create_async_work(env, NULL, name, run_later, finish_later, call, &call->work);
  napi_queue_async_work(env, call->work);
  return promise;
}

void define_library_calls(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {
      {.utf8name = "loadLibrary", .method = load_library},
      {.utf8name = "findFunction", .method = find_function},
      {.utf8name = "unloadLibrary", .method = unload_library},
      {.utf8name = "callFunction", .method = call_function},
      {.utf8name = "callLater", .method = call_later},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
