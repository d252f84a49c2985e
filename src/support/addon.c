// The addon's entry point.
NAPI_MODULE_INIT() {
  define_atomics(env, exports);
  define_index_lists(env, exports);
  define_kernel_calls(env, exports);
  define_library_calls(env, exports);
  define_process_calls(env, exports);
  define_socket_calls(env, exports);
  define_sorting(env, exports);
  define_tls(env, exports);
#ifdef WITH_LINUX_CALLS
  define_lending_calls(env, exports);
  define_mapping_calls(env, exports);
#endif
  return exports;
}
