// Reads the arguments of a call from JavaScript.
void read_numbers(napi_env env, napi_callback_info info, size_t count, double *numbers) {
  napi_value args[10];
  size_t given = count;
  napi_get_cb_info(env, info, &given, args, NULL, NULL);
  for (size_t i = 0; i < count; i++) napi_get_value_double(env, args[i], &numbers[i]);
}
