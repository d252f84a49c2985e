// Lets a socket read an array's own pages, so that Linux copies nothing on the way out.
#include "stream.h"
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

enum { PIPE_BYTES = 1 << 20 };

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

ssize_t lend(napi_env env, int fd, const struct iovec *pieces, int count) {
  conduit *c = conduit_of(env);
  const ssize_t piped = c ? vmsplice(c->ends[1], pieces, count, SPLICE_F_NONBLOCK) : -1;
  if (piped <= 0) return -1;
  ssize_t sent = splice(c->ends[0], NULL, fd, NULL, piped, SPLICE_F_NONBLOCK);
  if (sent < 0 && (errno == EAGAIN || errno == EINTR)) sent = 0;
  const ssize_t left = piped - (sent > 0 ? sent : 0);
  if (left && splice(c->ends[0], NULL, c->sink, NULL, left, SPLICE_F_NONBLOCK) != left) {
    napi_set_instance_data(env, NULL, NULL, NULL);
    close_conduit(env, c, NULL);
  }
  return sent;
}
