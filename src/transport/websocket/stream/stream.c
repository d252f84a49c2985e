// Writing and reading a stream. No call waits.
#include "stream.h"
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#ifndef MSG_MORE
#define MSG_MORE 0
#endif

enum { MOST_RUNS = 256, RECORD_BYTES = 1 << 14, STEP_BYTES = 1 << 19, CIPHER_STEP_BYTES = 1 << 17 };

napi_value number_of(napi_env env, double value) {
  napi_value result;
  napi_create_double(env, value, &result);
  return result;
}

static char *room_for(queue *q, size_t count) {
  if (q->start > 0 && (q->start == q->end || q->end + count > q->room)) {
    memmove(q->bytes, q->bytes + q->start, q->end -= q->start);
    q->start = 0;
  }
  if (q->end + count > q->room) {
    char *grown = realloc(q->bytes, 2 * q->end + count);
    if (!grown) return NULL;
    q->bytes = grown, q->room = 2 * q->end + count;
  }
  return q->bytes + q->end;
}

int append(queue *q, const void *bytes, size_t count) {
  char *to = room_for(q, count);
  if (to) memcpy(to, bytes, count), q->end += count;
  return to != NULL;
}

static void advance(cursor *c, int64_t bytes) {
  c->left -= bytes;
  for (c->at += bytes; c->left > 0 && c->at >= c->span[1];) {
    c->at -= c->span[1];
    if (++c->run == c->span[2]) c->run = 0, c->span += 4;
  }
}

static struct iovec run_at(const cursor *c) {
  return (struct iovec){c->base + (int64_t)(c->span[0] + c->run * c->span[3]) + c->at, c->span[1] - c->at};
}

static int list_runs(cursor c, struct iovec *pieces, int64_t most_bytes) {
  int count = 0;
  for (; c.left > 0 && most_bytes > 0 && count < MOST_RUNS; count++) {
    pieces[count] = run_at(&c);
    pieces[count].iov_len = LESSER((int64_t)pieces[count].iov_len, most_bytes);
    most_bytes -= pieces[count].iov_len;
    advance(&c, pieces[count].iov_len);
  }
  return count;
}

static int must_wait(void) { return errno == EAGAIN || errno == EINTR || errno == ENOBUFS; }

// The peer hears of a stream that cannot go on, and so does the reader at this end.
static void stop_writing(stream *s) {
  s->cannot_write = 1;
  shutdown(s->fd, SHUT_WR);
}

static size_t send_pieces(stream *s, struct iovec *pieces, int count, int more) {
  const int flags = MSG_DONTWAIT | (more ? MSG_MORE : 0);
  ssize_t sent = count == 1 ? send(s->fd, pieces->iov_base, pieces->iov_len, flags)
                            : sendmsg(s->fd, &(struct msghdr){.msg_iov = pieces, .msg_iovlen = count}, flags);
  if (sent < 0 && !must_wait()) stop_writing(s);
  return sent < 0 ? 0 : sent;
}

// Returns whether nothing is left in the queue.
static int flush(stream *s, int more) {
  queue *q = &s->out;
  if (q->start < q->end) q->start += send_pieces(s, &(struct iovec){q->bytes + q->start, q->end - q->start}, 1, more);
  return q->start == q->end;
}

// Short runs are gathered, since each record costs as much as several kilobytes do.
static void encrypt_record(stream *s) {
  cursor *c = &s->pouring;
  char gathered[RECORD_BYTES], *from = run_at(c).iov_base;
  const int64_t bytes = LESSER(c->left, RECORD_BYTES);
  if ((int64_t)run_at(c).iov_len >= bytes) advance(c, bytes);
  else {
    from = gathered;
    for (int64_t done = 0, part; done < bytes; done += part) {
      part = LESSER((int64_t)run_at(c).iov_len, bytes - done);
      memcpy(gathered + done, run_at(c).iov_base, part);
      advance(c, part);
    }
  }
  if (tls_write(s, from, bytes) <= 0) stop_writing(s);
}

static void pour(napi_env env, stream *s) {
  cursor *c = &s->pouring;
  if (s->tls) {
    for (int i = 0; i < CIPHER_STEP_BYTES / RECORD_BYTES && c->left > 0; i++) encrypt_record(s);
    flush(s, 0);
    return;
  }
  struct iovec pieces[MOST_RUNS];
  const int count = list_runs(*c, pieces, STEP_BYTES);
  ssize_t sent = -1;
#ifdef WITH_LINUX_CALLS
  if (s->lends && !s->cannot_lend) s->cannot_lend = (sent = lend(env, s->fd, pieces, count)) < 0;
#endif
  advance(c, sent < 0 ? (ssize_t)send_pieces(s, pieces, count, 0) : sent);
}

static int64_t unsent(const stream *s) { return s->cannot_write ? ENDED : s->pouring.left + (int64_t)(s->out.end - s->out.start); }

int64_t give(napi_env env, stream *s) {
  pthread_mutex_lock(&s->lock);
  if (!s->cannot_write && flush(s, s->pouring.left > 0) && s->pouring.left > 0) pour(env, s);
  const int64_t left = unsent(s);
  pthread_mutex_unlock(&s->lock);
  return left;
}

static int outcome_of(ssize_t received) { return received > 0 || (received < 0 && must_wait()) ? 0 : ENDED; }

int read_records(stream *s, char *to, int room) {
  queue *q = &s->early;
  if (q->start < q->end) {
    const int bytes = LESSER(q->end - q->start, (size_t)room);
    memcpy(to, q->bytes + q->start, bytes);
    q->start += bytes;
    return bytes;
  }
  if (s->may_read <= 0) return 0;
  const ssize_t received = recv(s->fd, to, room, MSG_DONTWAIT);
  // A short read has emptied the socket.
  s->may_read = received < room ? 0 : s->may_read - room;
  s->has_ended = outcome_of(received) == ENDED;
  return received < 0 ? 0 : received;
}

// The bytes before an end are handed over first.
static int decrypt_into(stream *s, cursor *c) {
  const int64_t wanted = c->left;
  int done = 1;
  s->may_read = CIPHER_STEP_BYTES;
  while (c->left > 0 && (done = tls_read(s, run_at(c).iov_base, LESSER(run_at(c).iov_len, RECORD_BYTES))) > 0) advance(c, done);
  s->may_read = 0;
  if (done == UNDECRYPTABLE) return done;
  return c->left == wanted && (done == ENDED || s->has_ended) ? ENDED : 0;
}

static int read_into(stream *s, cursor *c) {
  if (s->tls) {
    const int outcome = decrypt_into(s, c);
    // OpenSSL may have an answer to the handshake, or an alert.
    if (s->pouring.left == 0) flush(s, 0);
    return outcome;
  }
  struct iovec pieces[MOST_RUNS];
  const int count = list_runs(*c, pieces, c->left);
  const ssize_t received = count == 1 ? recv(s->fd, pieces->iov_base, pieces->iov_len, MSG_DONTWAIT) : readv(s->fd, pieces, count);
  if (received > 0) advance(c, received);
  return outcome_of(received);
}

// TCP wakes its reader for each packet, unless it is told to wait for more. OpenSSL may hold a record of what is left.
static void set_low_water(stream *s) {
#ifdef WITH_LINUX_CALLS
  int bytes = 1;
  for (int step = STEP_BYTES / 2; step >= STEP_BYTES / 8 && bytes == 1; step /= 4)
    if (s->filling.left >= step + 2 * RECORD_BYTES) bytes = step;
  if (bytes != s->low_water) setsockopt(s->fd, SOL_SOCKET, SO_RCVLOWAT, &bytes, sizeof bytes);
  s->low_water = bytes;
#endif
}

int64_t take(stream *s) {
  pthread_mutex_lock(&s->lock);
  const int outcome = s->filling.left > 0 ? read_into(s, &s->filling) : 0;
  set_low_water(s);
  pthread_mutex_unlock(&s->lock);
  return outcome < 0 ? outcome : s->filling.left;
}

void release(stream *s) {
  if (__atomic_sub_fetch(&s->users, 1, __ATOMIC_ACQ_REL) > 0) return;
  if (s->tls) tls_free(s);
  close(s->fd);
  pthread_mutex_destroy(&s->lock);
  free(s->early.bytes), free(s->out.bytes), free(s);
}

#define STREAM_CALL(count) double n[count]; read_numbers(env, info, count, n); stream *s = ADDRESS(n[0])

// streamOpen(fd, sendBufferBytes): a stream with a descriptor of its own, or 0.
static napi_value stream_open(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  stream *s = calloc(1, sizeof *s);
  if (!s || (s->fd = fcntl((int)n[0], F_DUPFD_CLOEXEC, 3)) < 0) return free(s), number_of(env, 0);
  if (n[1]) setsockopt(s->fd, SOL_SOCKET, SO_SNDBUF, &(int){n[1]}, sizeof(int));
  s->users = s->low_water = 1;
  pthread_mutex_init(&s->lock, NULL);
  return number_of(env, (intptr_t)s);
}

// streamHold(stream, holds): counts one more user, or one fewer. The last one closes it.
static napi_value stream_hold(napi_env env, napi_callback_info info) {
  STREAM_CALL(2);
  if (n[1]) __atomic_add_fetch(&s->users, 1, __ATOMIC_RELAXED);
  else release(s);
  return NULL;
}

static int64_t send_locked(stream *s, struct iovec *pieces, int count, int mode) {
  const int is_idle = s->out.start == s->out.end;
  if (s->cannot_write) return ENDED;
  if (mode & ONLY_IF_IDLE && !is_idle) return DECLINED;
  size_t sent = is_idle && !s->tls ? send_pieces(s, pieces, count, mode & MORE_FOLLOWS) : 0;
  for (int i = 0; i < count; sent -= LESSER(sent, pieces[i].iov_len), i++) {
    if (sent >= pieces[i].iov_len) continue;
    const int done = s->tls ? tls_write(s, pieces[i].iov_base, pieces[i].iov_len)
                            : append(&s->out, (char *)pieces[i].iov_base + sent, pieces[i].iov_len - sent);
    if (done == 0 && s->tls && i == 0) return flush(s, 0), DECLINED;
    if (done <= 0) stop_writing(s);
  }
  if (s->tls) flush(s, mode & MORE_FOLLOWS);
  return unsent(s);
}

int64_t send_frame(stream *s, struct iovec *pieces, int count, int mode) {
  pthread_mutex_lock(&s->lock);
  const int64_t left = send_locked(s, pieces, count, mode);
  pthread_mutex_unlock(&s->lock);
  return left;
}

int64_t receive(stream *s, void *bytes, int64_t room) {
  cursor c = {.base = bytes, .span = (double[]){0, room, 1, 0}, .left = room};
  pthread_mutex_lock(&s->lock);
  const int outcome = read_into(s, &c);
  pthread_mutex_unlock(&s->lock);
  return outcome < 0 ? outcome : room - c.left;
}

// streamSend(stream, head, headBytes, body, bodyBytes, mode): pads the body to a multiple of 8 bytes, and keeps a copy of
// what the socket does not take. It gives the bytes unsent. It declines until a TLS handshake has ended.
static napi_value stream_send(napi_env env, napi_callback_info info) {
  static char zeros[8];
  STREAM_CALL(6);
  struct iovec pieces[] = {{ADDRESS(n[1]), n[2]}, {ADDRESS(n[3]), n[4]}, {zeros, -(size_t)n[4] % 8}};
  return number_of(env, send_frame(s, pieces, n[4] ? 3 : 1, n[5]));
}

// streamReceive(stream, address, room): the bytes read. If they fill the room, more may wait that no event will announce.
static napi_value stream_receive(napi_env env, napi_callback_info info) {
  STREAM_CALL(3);
  return number_of(env, receive(s, ADDRESS(n[1]), n[2]));
}

// streamPour(stream, base, spans, bytes, lends): these runs are the next to be written.
static napi_value stream_pour(napi_env env, napi_callback_info info) {
  STREAM_CALL(5);
  s->pouring = (cursor){.base = ADDRESS(n[1]), .span = ADDRESS(n[2]), .left = n[3]};
  s->lends = n[4];
  return NULL;
}

// streamFill(stream, base, spans, bytes, skipped): the next bytes belong in these runs. It gives what the last ones lacked.
static napi_value stream_fill(napi_env env, napi_callback_info info) {
  STREAM_CALL(5);
  const int64_t left = s->filling.left;
  s->filling = (cursor){.base = ADDRESS(n[1]), .span = ADDRESS(n[2]), .left = n[3]};
  advance(&s->filling, n[4]);
  set_low_water(s);
  return number_of(env, left);
}

static napi_value stream_take(napi_env env, napi_callback_info info) {
  STREAM_CALL(1);
  return number_of(env, take(s));
}

static napi_value stream_end(napi_env env, napi_callback_info info) {
  STREAM_CALL(1);
  stop_writing(s);
  return NULL;
}

// streamGiveUpAfter(stream, milliseconds): for how long sent bytes may stay unacknowledged.
static napi_value stream_give_up_after(napi_env env, napi_callback_info info) {
  STREAM_CALL(2);
#ifdef TCP_USER_TIMEOUT
  setsockopt(s->fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &(unsigned){n[1]}, sizeof(unsigned));
#endif
  return NULL;
}

void define_streams(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {
      {.utf8name = "streamOpen", .method = stream_open}, {.utf8name = "streamHold", .method = stream_hold},
      {.utf8name = "streamSend", .method = stream_send}, {.utf8name = "streamReceive", .method = stream_receive},
      {.utf8name = "streamPour", .method = stream_pour}, {.utf8name = "streamFill", .method = stream_fill},
      {.utf8name = "streamTake", .method = stream_take}, {.utf8name = "streamEnd", .method = stream_end},
      {.utf8name = "streamGiveUpAfter", .method = stream_give_up_after},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
