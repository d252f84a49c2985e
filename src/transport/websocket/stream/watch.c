// Drives a stream from a thread's event loop. JavaScript hears only when there is a frame to start, or one has ended.
#include "stream.h"
#include <dlfcn.h>
#include <stdlib.h>

// libuv's own numbers. The first two also tell JavaScript that it should read, and that all is written.
enum { UV_POLL = 8 };

typedef void poll_callback(void *handle, int status, int events);
#define FUNCTIONS(F)                                                                                     \
  F(size_t, uv_handle_size, int) F(int, uv_poll_init_socket, void *, void *, int) F(void, uv_unref, void *) \
  F(void, uv_ref, void *) F(int, uv_poll_start, void *, int, poll_callback *) F(void, uv_close, void *, void (*)(void *))
FUNCTIONS(DECLARE_FUNCTION)

typedef struct {
  stream *stream;
  napi_env env;
  napi_ref listener;
  napi_async_cleanup_hook_handle hook;
  int wanted, watched, is_closing;
  _Alignas(16) char handle[];
} watcher;

static watcher *watcher_of(void *handle) { return (watcher *)((char *)handle - offsetof(watcher, handle)); }

static poll_callback on_ready;

static void watch_for(watcher *w, int event, int is_wanted) {
  w->wanted = is_wanted ? w->wanted | event : w->wanted & ~event;
  if (w->wanted != w->watched && !w->is_closing) uv_poll_start(w->handle, w->watched = w->wanted, on_ready);
}

static int write_some(watcher *w) {
  const int64_t left = give(w->env, w->stream);
  watch_for(w, WRITABLE, left > 0);
  return left == 0;
}

static void tell(watcher *w, int events) {
  napi_env env = w->env;
  napi_handle_scope scope;
  napi_value listener, error;
  bool has_thrown = false;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, w->listener, &listener);
  napi_make_callback(env, NULL, listener, listener, 1, (napi_value[]){number_of(env, events)}, NULL);
  napi_is_exception_pending(env, &has_thrown);
  if (has_thrown) napi_get_and_clear_last_exception(env, &error), napi_fatal_exception(env, error);
  napi_close_handle_scope(env, scope);
}

static void on_ready(void *handle, int status, int events) {
  watcher *w = watcher_of(handle);
  // libuv stops watching a socket that has an error. Reading and writing find out which.
  if (status < 0) events = w->wanted, w->watched = 0, watch_for(w, 0, 0);
  if (events & WRITABLE && !write_some(w)) events &= ~WRITABLE;
  if (events & READABLE && w->stream->filling.left > 0 && take(w->stream) > 0) events &= ~READABLE;
  if (events) tell(w, events);
}

static void on_closed(void *handle) {
  watcher *w = watcher_of(handle);
  release(w->stream);
  napi_remove_async_cleanup_hook(w->hook);
  free(w);
}

// It also runs when the thread ends.
static void close_watcher(napi_async_cleanup_hook_handle hook, void *data) {
  watcher *w = data;
  if (w->is_closing++) return;
  napi_delete_reference(w->env, w->listener);
  uv_close(w->handle, on_closed);
}

// watchOpen(stream, holdsLoop, listener): a watcher, or 0. It counts as a user of the stream.
static napi_value watch_open(napi_env env, napi_callback_info info) {
  napi_value args[3];
  double n[2];
  struct uv_loop_s *loop;
  napi_get_cb_info(env, info, &(size_t){3}, args, NULL, NULL);
  read_numbers(env, info, 2, n);
  napi_get_uv_event_loop(env, &loop);
  stream *s = ADDRESS(n[0]);
  watcher *w = calloc(1, sizeof *w + uv_handle_size(UV_POLL));
  if (!w || uv_poll_init_socket(loop, w->handle, s->fd)) return free(w), number_of(env, 0);
  w->stream = s, w->env = env;
  __atomic_add_fetch(&s->users, 1, __ATOMIC_RELAXED);
  if (!n[1]) uv_unref(w->handle);
  napi_create_reference(env, args[2], 1, &w->listener);
  napi_add_async_cleanup_hook(env, close_watcher, w, &w->hook);
  return number_of(env, (intptr_t)w);
}



// watchOrder(watcher, order). After ORDER_WRITE it gives 1 if all is written. Otherwise the listener hears when that is so.
static napi_value watch_order(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  watcher *w = ADDRESS(n[0]);
  if (n[1] == ORDER_WRITE) return number_of(env, write_some(w));
  if (n[1] == ORDER_CLOSE) close_watcher(NULL, w);
  else if (n[1] >= ORDER_HOLD) (n[1] == ORDER_HOLD ? uv_ref : uv_unref)(w->handle);
  else watch_for(w, READABLE, n[1] == ORDER_READ);
  return NULL;
}

// A runtime that exports no libuv gets no watchers.
void define_watchers(napi_env env, napi_value exports) {
  FUNCTIONS(FIND_FUNCTION)
  napi_property_descriptor members[] = {{.utf8name = "watchOpen", .method = watch_open}, {.utf8name = "watchOrder", .method = watch_order}};
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
