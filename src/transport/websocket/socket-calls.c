// The addon's calls on sockets, which Node does not offer.
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

napi_value set_socket_option(napi_env env, napi_callback_info info, int option) {
  napi_value args[2];
  size_t given = 2;
  int fd = -1, bytes = 0;
  napi_get_cb_info(env, info, &given, args, NULL, NULL);
  napi_get_value_int32(env, args[0], &fd);
  napi_get_value_int32(env, args[1], &bytes);
  setsockopt(fd, SOL_SOCKET, option, &bytes, sizeof bytes);
  return NULL;
}

// setSendBuffer(fd, bytes)
static napi_value set_send_buffer(napi_env env, napi_callback_info info) { return set_socket_option(env, info, SO_SNDBUF); }

#ifndef MSG_MORE
#define MSG_MORE 0
#endif

enum { MOST_RUNS = 256 };

static napi_value count_of(napi_env env, int64_t count) {
  napi_value result;
  napi_create_int64(env, count, &result);
  return result;
}

// duplicate(fd): another descriptor of the same socket, or -1.
static napi_value duplicate(napi_env env, napi_callback_info info) {
  double fd;
  read_numbers(env, info, 1, &fd);
  return count_of(env, fcntl((int)fd, F_DUPFD_CLOEXEC, 3));
}

// send(fd, head, headBytes, body, bodyBytes, more): pads the body to a multiple of 8 bytes, and returns what the socket took.
static napi_value send_frame(napi_env env, napi_callback_info info) {
  static const char zeros[8];
  double n[6];
  read_numbers(env, info, 6, n);
  int flags = MSG_DONTWAIT | (n[5] ? MSG_MORE : 0);
  struct iovec pieces[] = {
      {(void *)(intptr_t)n[1], (size_t)n[2]}, {(void *)(intptr_t)n[3], (size_t)n[4]}, {(void *)zeros, -(size_t)n[4] % 8}};
  struct msghdr message = {.msg_iov = pieces, .msg_iovlen = 3};
  ssize_t sent = n[4] ? sendmsg((int)n[0], &message, flags)
                      : send((int)n[0], pieces[0].iov_base, pieces[0].iov_len, flags);
  return count_of(env, sent < 0 ? 0 : sent);
}

// receive(fd, address, bytes): how many it read without waiting.
static napi_value receive(napi_env env, napi_callback_info info) {
  double n[3];
  read_numbers(env, info, 3, n);
  ssize_t got = recv((int)n[0], (void *)(intptr_t)n[1], (size_t)n[2], MSG_DONTWAIT);
  return count_of(env, got < 0 ? 0 : got);
}

// receiveRuns(fd, base, runs, count, from): fills runs, which are pairs of an offset and a length, from byte `from` on
// until the socket is empty. Returns the byte reached.
static napi_value receive_runs(napi_env env, napi_callback_info info) {
  double n[5];
  read_numbers(env, info, 5, n);
  const double *runs = (double *)(intptr_t)n[2];
  int64_t reached = n[4], run_start = 0, count = n[3];
  for (int64_t run = 0;;) {
    while (run < count && run_start + (int64_t)runs[2 * run + 1] <= reached) run_start += (int64_t)runs[2 * run++ + 1];
    struct iovec pieces[MOST_RUNS];
    int listed = 0;
    for (int64_t skip = reached - run_start; listed < MOST_RUNS && run + listed < count; listed++, skip = 0) {
      const double *one = runs + 2 * (run + listed);
      pieces[listed] = (struct iovec){(char *)(intptr_t)(n[1] + one[0]) + skip, (int64_t)one[1] - skip};
    }
    ssize_t got = listed ? readv((int)n[0], pieces, listed) : 0;
    if (got <= 0) return count_of(env, reached);
    reached += got;
  }
}

void define_socket_calls(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {
      {.utf8name = "setSendBuffer", .method = set_send_buffer},
      {.utf8name = "duplicate", .method = duplicate},
      {.utf8name = "send", .method = send_frame},
      {.utf8name = "receive", .method = receive},
      {.utf8name = "receiveRuns", .method = receive_runs},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
