// What JavaScript cannot do to its own process: addresses, prompt weak references, and exiting from a signal.
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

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

static volatile double *signal_flag;
static struct sigaction earlier_action;

static void raise_flag(int number) {
  *signal_flag = 1;
  if (!(earlier_action.sa_flags & SA_SIGINFO) && earlier_action.sa_handler != SIG_DFL && earlier_action.sa_handler != SIG_IGN &&
      earlier_action.sa_handler != exit_for)
    earlier_action.sa_handler(number);
}

// flagOnSignal(number, flag): the signal sets the double at `flag`, and then goes on to Node's handler.
static napi_value flag_on_signal(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  signal_flag = (double *)(intptr_t)n[1];
  sigaction((int)n[0], &(struct sigaction){.sa_handler = raise_flag, .sa_flags = SA_RESTART}, &earlier_action);
  return NULL;
}

void define_process_calls(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {
      {.utf8name = "copy", .method = copy},
      {.utf8name = "address", .method = address},
      {.utf8name = "weakReference", .method = weak_reference},
      {.utf8name = "isCollected", .method = is_collected},
      {.utf8name = "dropReference", .method = drop_reference},
      {.utf8name = "exitOnSignal", .method = exit_on_signal},
      {.utf8name = "flagOnSignal", .method = flag_on_signal},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
