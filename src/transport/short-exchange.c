// Sends and awaits records that end in one number, through rings and direct connections. It parses nothing: a record is
// taken only if it equals the expected one up to that number. short-exchange.ts lays out these structures.
#include "websocket/stream/stream.h"
#include <math.h>
#include <sched.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

// In 32-bit words, as in shared/rings.ts.
enum { BELL = 0, ASLEEP = 32, KNOWN_TAIL = 1, TAIL = 32, LINE_BYTES = 64 };
enum { LEAD_BYTES = 8, MOST_BYTES = 128, POLLS_A_CLOCK = 512 };

typedef struct {
  uint32_t sent, received;
  double inbox, ring_out, records_out, ring_in, records_in, ring_bytes, bell_fd;
  double stream, is_masked, counts;
  // What a stream gave that is not the expected record, or its outcome.
  double other_bytes;
  char other[MOST_BYTES];
} route;

typedef struct {
  double record, record_bytes, operator, patience_seconds, waited_seconds, step_count;
  struct { double action, way; } steps[];
} exchange;

enum { SKIP, SEND, TAKE, MERGE_LOWER, MERGE_HIGHER };
enum { SUM, PRODUCT, MIN, MAX };

static double merged(int operator, double a, double b) {
  if (operator <= PRODUCT) return operator == SUM ? a + b : a * b;
  if (a == 0 && b == 0) return !signbit(a) == (operator == MIN) ? b : a;
  return (operator == MIN ? b < a : b > a) || b != b ? b : a;
}

// The fourth word of a record is never written.
static int is_like(const char *found, const char *record, size_t bytes) {
  return !memcmp(found, record, 12) && !memcmp(found + 16, record + 16, bytes - 16 - sizeof(double));
}

// It leaves the end of the ring to the usual way.
static int put_in_ring(route *r, const char *record, size_t bytes) {
  uint32_t *ring = ADDRESS(r->ring_out), *inbox = ADDRESS(r->inbox);
  const uint32_t ring_bytes = r->ring_bytes, at = *ring & (ring_bytes - 1), next = *ring + ((bytes + LINE_BYTES - 1) & -LINE_BYTES);
  if (next - ring[KNOWN_TAIL] > ring_bytes) ring[KNOWN_TAIL] = __atomic_load_n(ring + TAIL, __ATOMIC_ACQUIRE);
  if (next - ring[KNOWN_TAIL] > ring_bytes || at + bytes > ring_bytes) return 0;
  memcpy((char *)ADDRESS(r->records_out) + at, record, bytes);
  __atomic_store_n(ring, next, __ATOMIC_RELEASE);
  __atomic_add_fetch(inbox + BELL, 1, __ATOMIC_SEQ_CST);
  // A pipe that is full will wake its reader just as well.
  if (__atomic_load_n(inbox + ASLEEP, __ATOMIC_SEQ_CST) && __atomic_exchange_n(inbox + ASLEEP, 0, __ATOMIC_SEQ_CST))
    (void)!write(r->bell_fd, "", 1);
  return 1;
}

static void write_lead(char *frame, size_t record_bytes, int is_masked) {
  memset(frame, 0, LEAD_BYTES);
  frame[0] = 0x82, frame[1] = is_masked ? 0x80 | (record_bytes + 2) : record_bytes + 6;
}

static int put_on_stream(route *r, const char *record, size_t bytes) {
  char frame[MOST_BYTES];
  write_lead(frame, bytes, r->is_masked);
  memcpy(frame + LEAD_BYTES, record, bytes);
  const int64_t unsent = send_frame(ADDRESS(r->stream), &(struct iovec){frame, LEAD_BYTES + bytes}, 1, ONLY_IF_IDLE);
  if (unsent >= 0) ++*(int32_t *)ADDRESS(r->counts);
  return unsent < 0 ? 0 : unsent > 0 ? 2 : 1;
}

// These two give 1 for the record, -1 for anything else, and 0 if nothing has come.
static int find_in_ring(route *r, const char *record, size_t bytes, double *number) {
  uint32_t *ring = ADDRESS(r->ring_in);
  const uint32_t tail = ring[TAIL], at = tail & ((uint32_t)r->ring_bytes - 1);
  const char *found = (char *)ADDRESS(r->records_in) + at;
  // The record's line and the head's then travel at the same time.
  __builtin_prefetch(found);
  if (__atomic_load_n(ring, __ATOMIC_ACQUIRE) == tail) return 0;
  if (at + bytes > r->ring_bytes || !is_like(found, record, bytes)) return -1;
  memcpy(number, found + bytes - sizeof *number, sizeof *number);
  __atomic_store_n(ring + TAIL, tail + ((bytes + LINE_BYTES - 1) & -LINE_BYTES), __ATOMIC_RELEASE);
  return 1;
}

static int find_on_stream(route *r, const char *record, size_t bytes, double *number) {
  char lead[LEAD_BYTES];
  const int64_t count = receive(ADDRESS(r->stream), r->other, MOST_BYTES);
  if (count == 0) return 0;
  write_lead(lead, bytes, !r->is_masked);
  if (count != (int64_t)(LEAD_BYTES + bytes) || memcmp(r->other, lead, LEAD_BYTES) || !is_like(r->other + LEAD_BYTES, record, bytes))
    return r->other_bytes = count, -1;
  memcpy(number, r->other + count - sizeof *number, sizeof *number);
  return ++((int32_t *)ADDRESS(r->counts))[1], 1;
}

static double seconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

static int await_record(route *r, const exchange *x, double *number) {
  if (!r->ring_in && !r->stream) return 0;
  double started = 0;
  for (int polls = 1;; polls++) {
    const int found = (r->ring_in ? find_in_ring : find_on_stream)(r, ADDRESS(x->record), x->record_bytes, number);
    if (found && started) *(double *)ADDRESS(x->waited_seconds) += seconds() - started;
    if (found) return found > 0;
    if (r->ring_in && polls % POLLS_A_CLOCK) continue;
    const double now = seconds();
    if (!started) started = now;
    if (now - started > x->patience_seconds) return *(double *)ADDRESS(x->waited_seconds) += now - started, 0;
    // The sender, or one of V8's helpers, may be waiting for this very core.
    if (now - started > 2e-5) sched_yield();
  }
}

// runShort(exchange): the steps made, and a half if a socket has kept back part of the last. The record's number is the value so far.
static napi_value run_short(napi_env env, napi_callback_info info) {
  double address, found;
  read_numbers(env, info, 1, &address);
  const exchange *x = ADDRESS(address);
  const size_t bytes = x->record_bytes;
  char *record = ADDRESS(x->record);
  double *value = (double *)(record + bytes) - 1;
  int step = 0;
  for (; step < x->step_count; step++) {
    const int action = x->steps[step].action;
    route *r = ADDRESS(x->steps[step].way);
    if (action == SKIP) continue;
    *(uint32_t *)record = action == SEND ? r->sent : r->received;
    if (action == SEND) {
      const int put = r->ring_out ? put_in_ring(r, record, bytes) : r->stream ? put_on_stream(r, record, bytes) : 0;
      if (!put) break;
      r->sent++;
      if (put > 1) return number_of(env, step + 1.5);
      continue;
    }
    if (!await_record(r, x, &found)) break;
    r->received++;
    *value = action == TAKE ? found : action == MERGE_LOWER ? merged(x->operator, found, *value) : merged(x->operator, *value, found);
  }
  return number_of(env, step);
}

void define_short_exchanges(napi_env env, napi_value exports) {
  napi_define_properties(env, exports, 1, &(napi_property_descriptor){.utf8name = "runShort", .method = run_short});
}
