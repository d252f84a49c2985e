// A connected socket, encrypted or not, that native code writes and reads. It moves bytes, and parses none of them.
#include <pthread.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

enum { KEY_BYTES = 32 };

typedef struct {
  char *bytes;
  size_t start, end, room;
} queue;

// A place in runs of memory. A span is four numbers: an offset, the bytes of a run, a count of runs, and their stride.
typedef struct {
  char *base;
  const double *span;
  int64_t run, at, left;
} cursor;

typedef struct {
  // One thread may write while another reads.
  pthread_mutex_t lock;
  int fd, users, low_water, lends, cannot_lend, cannot_write;
  // Bytes as they travel: those that were read before TLS began, and those that the socket has yet to take.
  queue early, out;
  cursor pouring, filling;
  void *tls;
  // How many more bytes OpenSSL may ask of the socket in this step, and whether the socket has ended.
  int may_read, has_ended;
  // The records that one key may encrypt, and those that the present one has.
  int64_t records_a_key, records;
  unsigned char key[KEY_BYTES];
} stream;

#define ADDRESS(number) ((void *)(intptr_t)(number))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))

napi_value number_of(napi_env env, double value);
int append(queue *q, const void *bytes, size_t count);

// As streamSend and streamReceive.
int64_t send_frame(stream *s, struct iovec *pieces, int count, int mode);
int64_t receive(stream *s, void *bytes, int64_t room);

// Each takes one step, so that a stream's two directions take turns. They give the bytes left, or a negative outcome.
int64_t give(napi_env env, stream *s);
int64_t take(stream *s);
void release(stream *s);

// What OpenSSL reads. It gives 0 if there is nothing more in this step.
int read_records(stream *s, char *to, int room);

// Each gives the bytes done, 0 if it needs more from the peer, or a negative outcome.
int tls_write(stream *s, const void *bytes, int count);
int tls_read(stream *s, void *bytes, int room);
void tls_free(stream *s);

// Has the socket refer to these pages. It gives the bytes sent, or -1 if pages cannot be lent.
ssize_t lend(napi_env env, int fd, const struct iovec *pieces, int count);
