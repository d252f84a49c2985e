#include "route.h"
#include "mpi/fabric.h"
#include "websocket/stream/stream.h"
#include <sched.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { LINE_BYTES = 64, MOST_LEAD_BYTES = 24, RING_POLLS_A_CLOCK = 512, FABRIC_POLLS_A_CLOCK = 32 };
enum { SENT, RECEIVED };

static uint32_t *numbers_of(route *way) { return (uint32_t *)&way->numbers; }
static size_t padded(size_t bytes, size_t unit) { return (bytes + unit - 1) & -unit; }
static size_t record_bytes_of(record message) { return padded(message.head_bytes + message.body_bytes, 8); }

// As Rings.write does.
static int put_in_ring(route *way, record message) {
  uint32_t *ring = ADDRESS(way->ring_out), *inbox = ADDRESS(way->inbox);
  char *records = ADDRESS(way->records_out);
  const uint32_t ring_bytes = way->ring_bytes, head = ring[RING_WORD_HEAD], size = padded(record_bytes_of(message), LINE_BYTES);
  if (message.body_bytes > ring_bytes / 4) return 0;
  const uint32_t to_end = ring_bytes - (head & (ring_bytes - 1)), skipped = size > to_end ? to_end : 0, next = head + skipped + size;
  if (next - ring[RING_WORD_KNOWN_TAIL] > ring_bytes) ring[RING_WORD_KNOWN_TAIL] = __atomic_load_n(ring + RING_WORD_TAIL, __ATOMIC_ACQUIRE);
  if (next - ring[RING_WORD_KNOWN_TAIL] > ring_bytes) return 0;
  if (skipped) *(record_head *)(records + ring_bytes - to_end) = (record_head){.tag_bytes = TAG_BYTES_WRAP};
  char *to = records + ((head + skipped) & (ring_bytes - 1));
  memcpy(to, message.head, message.head_bytes);
  if (message.body_bytes) memcpy(to + message.head_bytes, message.body, message.body_bytes);
  __atomic_store_n(ring + RING_WORD_HEAD, next, __ATOMIC_RELEASE);
  __atomic_add_fetch(inbox + INBOX_WORD_BELL, 1, __ATOMIC_SEQ_CST);
  uint32_t *asleep = inbox + INBOX_WORD_ASLEEP;
  // A pipe that is full will wake its reader just as well.
  if (__atomic_load_n(asleep, __ATOMIC_SEQ_CST) && __atomic_exchange_n(asleep, 0, __ATOMIC_SEQ_CST)) (void)!write(way->bell_fd, "", 1);
  return 1;
}

// As writeLead does. It gives the lead's length.
static size_t write_lead(unsigned char *lead, size_t record_bytes, int is_masked) {
  const size_t mask_bit = is_masked ? 0x80 : 0, rest = record_bytes - (is_masked ? 4 : 0);
  memset(lead, 0, MOST_LEAD_BYTES);
  lead[0] = 0x82;
  if (rest + 6 < 126) return lead[1] = mask_bit | (rest + 6), 8;
  if (rest + 12 < 1 << 16) return lead[1] = mask_bit | 126, lead[2] = (rest + 12) >> 8, lead[3] = rest + 12, 16;
  lead[1] = mask_bit | 127;
  for (int i = 0; i < 4; i++) lead[9 - i] = (rest + 14) >> (8 * i);
  return 24;
}

static int put_on_stream(list_run *run, route *way, record message, int more_follows) {
  char *frame = ADDRESS(run->inbox);
  const size_t bytes = record_bytes_of(message);
  if (MOST_LEAD_BYTES + bytes > INBOX_BYTES) return 0;
  const size_t lead = write_lead((unsigned char *)frame, bytes, way->is_masked);
  memset(frame + lead + bytes - 8, 0, 8);
  memcpy(frame + lead, message.head, message.head_bytes);
  if (message.body_bytes) memcpy(frame + lead + message.head_bytes, message.body, message.body_bytes);
  const int mode = ONLY_IF_IDLE | (more_follows ? MORE_FOLLOWS : 0);
  const int64_t unsent = send_frame(ADDRESS(way->stream), &(struct iovec){frame, lead + bytes}, 1, mode);
  if (unsent < 0) return 0;
  if (unsent > 0) run->trouble = TROUBLE_BACKLOG, run->route = way->peer;
  ((int32_t *)ADDRESS(way->counts))[SENT]++;
  return 1;
}

static int put_on_fabric(route *way, record message) {
  ((record_sender *)ADDRESS(way->fabric_send))(way->peer, message.head, message.head_bytes, message.body, message.body_bytes);
  ((int32_t *)ADDRESS(way->counts))[SENT]++;
  return 1;
}

static int put(list_run *run, route *way, record message, int more_follows) {
  if (way->ring_out) return put_in_ring(way, message);
  if (way->fabric_send) return put_on_fabric(way, message);
  return way->stream && put_on_stream(run, way, message, more_follows);
}

int send_record(list_run *run, route *way, record message, int more_follows) {
  record_head *head = (record_head *)message.head;
  head->number = numbers_of(way)[SENT];
  if (!put(run, way, message, more_follows)) return 0;
  numbers_of(way)[SENT]++;
  run->messages_sent++;
  run->bytes_sent += head->payload_bytes;
  return 1;
}

typedef enum { NOTHING_YET, FOUND, OTHER } finding;

static finding find_in_ring(route *way, record expected, const char **body) {
  uint32_t *ring = ADDRESS(way->ring_in);
  const uint32_t ring_bytes = way->ring_bytes, tail = ring[RING_WORD_TAIL], at = tail & (ring_bytes - 1);
  const char *found = (char *)ADDRESS(way->records_in) + at;
  // The record's line and the head's then travel at the same time.
  __builtin_prefetch(found);
  if (__atomic_load_n(ring + RING_WORD_HEAD, __ATOMIC_ACQUIRE) == tail) return NOTHING_YET;
  if (((const record_head *)found)->tag_bytes == TAG_BYTES_WRAP) {
    __atomic_store_n(ring + RING_WORD_TAIL, tail + ring_bytes - at, __ATOMIC_RELEASE);
    return find_in_ring(way, expected, body);
  }
  if (at + record_bytes_of(expected) > ring_bytes || memcmp(found, expected.head, expected.head_bytes)) return OTHER;
  *body = found + expected.head_bytes;
  return FOUND;
}

// What it has read so far stays in the inbox, as `other_bytes`, until it has proved to be the whole record.
static finding find_on_stream(list_run *run, route *way, record expected, const char **body) {
  unsigned char lead[MOST_LEAD_BYTES];
  char *inbox = ADDRESS(run->inbox);
  const size_t lead_bytes = write_lead(lead, record_bytes_of(expected), !way->is_masked), whole = lead_bytes + record_bytes_of(expected);
  if (whole > INBOX_BYTES) return OTHER;
  size_t filled = run->other_bytes;
  const int64_t count = receive(ADDRESS(way->stream), inbox + filled, whole - filled);
  if (count == 0) return NOTHING_YET;
  run->trouble = TROUBLE_OTHER_BYTES, run->route = way->peer;
  if (count < 0) return run->other_bytes = count, OTHER;
  run->other_bytes = filled += count;
  if (memcmp(inbox, lead, LESSER(filled, lead_bytes))) return OTHER;
  if (filled > lead_bytes && memcmp(inbox + lead_bytes, expected.head, LESSER(filled - lead_bytes, expected.head_bytes))) return OTHER;
  if (filled < whole) return NOTHING_YET;
  run->trouble = TROUBLE_NONE, run->other_bytes = 0;
  *body = inbox + lead_bytes + expected.head_bytes;
  return FOUND;
}

static finding find_on_fabric(route *way, record expected, const char **body) {
  size_t bytes;
  const char *found = ((record_finder *)ADDRESS(way->fabric_find))(way->peer, &bytes);
  if (!found) return NOTHING_YET;
  if (bytes < expected.head_bytes + expected.body_bytes || memcmp(found, expected.head, expected.head_bytes)) return OTHER;
  *body = found + expected.head_bytes;
  return FOUND;
}

static finding find(list_run *run, route *way, record expected, const char **body) {
  if (way->ring_in) return find_in_ring(way, expected, body);
  return way->fabric_find ? find_on_fabric(way, expected, body) : find_on_stream(run, way, expected, body);
}

static double seconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

const char *await_record(list_run *run, route *way, record expected) {
  if (!way->ring_in && !way->fabric_find && !way->stream) return NULL;
  ((record_head *)expected.head)->number = numbers_of(way)[RECEIVED];
  const char *body = NULL;
  double started = 0, waited = 0;
  for (int polls = 1; waited <= run->patience; polls++) {
    if (find(run, way, expected, &body) != NOTHING_YET) break;
    if (way->ring_in ? polls % RING_POLLS_A_CLOCK : way->fabric_find && polls % FABRIC_POLLS_A_CLOCK) continue;
    const double now = seconds();
    if (!started) started = now;
    waited = now - started;
    // The sender, or one of V8's helpers, may be waiting for this very core.
    if (waited > 2e-5) sched_yield();
    // One that sleeps is waiting for something else, perhaps from this rank.
    if (way->ring_in && ((uint32_t *)ADDRESS(way->inbox))[INBOX_WORD_ASLEEP]) break;
  }
  *(double *)ADDRESS(run->waited_seconds) += waited;
  return body;
}

void take_record(route *way, record expected) {
  uint32_t *ring = ADDRESS(way->ring_in);
  numbers_of(way)[RECEIVED]++;
  if (way->fabric_drop) ((record_dropper *)ADDRESS(way->fabric_drop))(way->peer);
  if (!ring) return (void)((int32_t *)ADDRESS(way->counts))[RECEIVED]++;
  __atomic_store_n(ring + RING_WORD_TAIL, ring[RING_WORD_TAIL] + padded(record_bytes_of(expected), LINE_BYTES), __ATOMIC_RELEASE);
}
