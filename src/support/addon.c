// The addon's entry point.
NAPI_MODULE_INIT() {
  define_atomics(env, exports);
  define_index_lists(env, exports);
  define_kernel_calls(env, exports);
  define_library_calls(env, exports);
  define_merging(env, exports);
  define_process_calls(env, exports);
  define_binder(env, exports);
  define_executor(env, exports);
  define_sorting(env, exports);
  define_streams(env, exports);
  define_tls(env, exports);
  define_watchers(env, exports);
#ifdef WITH_LINUX_CALLS
  define_mapping_calls(env, exports);
#endif
  return exports;
}
