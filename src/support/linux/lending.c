// The addon's calls that let a socket read an array's own pages.
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

napi_value set_socket_option(napi_env env, napi_callback_info info, int option);

// setLowWater(fd, bytes): the socket counts as readable only once it holds that much.
static napi_value set_low_water(napi_env env, napi_callback_info info) { return set_socket_option(env, info, SO_RCVLOWAT); }

enum { PIPE_BYTES = 1 << 20, MOST_RUNS = 256 };

// Pages reach a socket through a pipe. It is empty between calls, so one serves all the sockets of a thread.
typedef struct {
  int ends[2], sink;
} conduit;

static void close_conduit(napi_env env, void *data, void *hint) {
  conduit *c = data;
  close(c->ends[0]), close(c->ends[1]), close(c->sink);
  free(c);
}

static conduit *conduit_of(napi_env env) {
  conduit *c = NULL;
  napi_get_instance_data(env, (void **)&c);
  if (c || !(c = malloc(sizeof *c))) return c;
  *c = (conduit){{-1, -1}, open("/dev/null", O_WRONLY | O_CLOEXEC)};
  if (c->sink < 0 || pipe2(c->ends, O_NONBLOCK | O_CLOEXEC)) return close_conduit(env, c, NULL), NULL;
  // Where this is refused, the pipe is filled more often.
  fcntl(c->ends[1], F_SETPIPE_SZ, PIPE_BYTES);
  napi_set_instance_data(env, c, close_conduit, NULL);
  return c;
}

// Gives the socket the head and then the runs, from byte `from` on, until it is full. Returns the byte reached, or -1
// if pages cannot be lent and nothing was sent.
static int64_t lend_runs(napi_env env, int fd, const char *head, int64_t head_bytes, const double *runs, size_t count,
                         const int64_t from) {
  conduit *c = conduit_of(env);
  if (!c) return -1;
  int64_t sent = from, run_start = head_bytes;
  for (size_t run = 0;;) {
    int64_t piped = sent;
    // The head is copied, since its memory is soon reused.
    if (piped < head_bytes) {
      ssize_t n = write(c->ends[1], head + piped, head_bytes - piped);
      if (n > 0) piped += n;
    }
    while (run < count && run_start + (int64_t)runs[2 * run + 1] <= piped) run_start += (int64_t)runs[2 * run++ + 1];
    if (piped >= head_bytes && run < count) {
      struct iovec pieces[MOST_RUNS];
      size_t listed = 0;
      for (int64_t skip = piped - run_start; listed < MOST_RUNS && run + listed < count; listed++, skip = 0) {
        const double *one = runs + 2 * (run + listed);
        pieces[listed] = (struct iovec){(char *)(intptr_t)one[0] + skip, (int64_t)one[1] - skip};
      }
      ssize_t n = vmsplice(c->ends[1], pieces, listed, SPLICE_F_NONBLOCK);
      if (n > 0) piped += n;
    }
    if (piped == sent) return sent == from && run < count ? -1 : sent;
    ssize_t n = splice(c->ends[0], NULL, fd, NULL, piped - sent, SPLICE_F_NONBLOCK);
    int refused = n < 0 && errno != EAGAIN && errno != EINTR;
    if (n > 0) sent += n;
    if (sent == piped) continue;
    if (splice(c->ends[0], NULL, c->sink, NULL, piped - sent, SPLICE_F_NONBLOCK) != piped - sent) {
      napi_set_instance_data(env, NULL, NULL, NULL);
      close_conduit(env, c, NULL);
    }
    return refused && sent == from ? -1 : sent;
  }
}

// lend(fd, head, runs, from). Runs are pairs of an address and a length.
static napi_value lend(napi_env env, napi_callback_info info) {
  napi_value args[4], result;
  size_t given = 4, head_bytes = 0, numbers = 0;
  void *head = NULL, *runs = NULL;
  int fd = -1;
  int64_t from = 0;
  napi_get_cb_info(env, info, &given, args, NULL, NULL);
  napi_get_value_int32(env, args[0], &fd);
  napi_get_typedarray_info(env, args[1], NULL, &head_bytes, &head, NULL, NULL);
  napi_get_typedarray_info(env, args[2], NULL, &numbers, &runs, NULL, NULL);
  napi_get_value_int64(env, args[3], &from);
  napi_create_int64(env, lend_runs(env, fd, head, head_bytes, runs, numbers / 2, from), &result);
  return result;
}

void define_lending_calls(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {
      {.utf8name = "setLowWater", .method = set_low_water},
      {.utf8name = "lend", .method = lend},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
