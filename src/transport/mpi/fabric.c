// All of panarray's calls to MPI. Libraries differ in their binary interfaces, so the site's mpicc compiles this file.
// Many libraries move data only while they are being called, so a thread does that while the rank computes or sleeps.
// One lock keeps the two threads apart, which is what MPI_THREAD_SERIALIZED asks for.
#define _GNU_SOURCE
#include "fabric.h"
#include <dlfcn.h>
#include <mpi.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { RECORD_TAG = 0, LONG_RECORD_TAG = 1, NOT_A_TRANSFER = -1 };
/**
 * A receive is always posted for the next record, since one that MPI has to set aside takes twice as long. In the place of
 * a longer record goes its size, which is shorter than any record.
 */
enum { LANDING_BYTES = 1 << 16 };
/** The microseconds between two of the helper's polls. */
enum { SHORTEST_NAP = 30, BUSY_NAP = 1000, IDLE_NAP = 20000 };

typedef struct record {
  struct record *next;
  size_t bytes;
  char data[];
} record;

typedef struct {
  record *first, *last;
} queue;

/** Something that MPI is still sending or receiving. */
typedef struct operation {
  struct operation *next;
  MPI_Request request;
  long transfer;
  /** The copy of a record that is being sent. */
  char data[];
} operation;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_work = PTHREAD_COND_INITIALIZER;
static pthread_t helper;
static MPI_Comm comm;
static int size, bell;
/** By peer. */
static queue *arrived;
static long arrived_count, nap = SHORTEST_NAP;
static operation *pending, *completed;
static char landing[LANDING_BYTES];
static MPI_Request next_record;
static bool is_posted;
/** Whether the rank has asked to be woken, and whether it has polled since the helper last did. */
static bool is_asleep, has_polled, is_closing;

static void *allocate(size_t bytes) {
  void *memory = malloc(bytes);
  if (!memory) fprintf(stderr, "panarray: no memory for a message of %zu bytes\n", bytes), MPI_Abort(comm, 1);
  return memory;
}

static void post_receive(void) {
  if (!is_posted) MPI_Start(&next_record);
  is_posted = true;
}

static bool receive_record(void) {
  int is_there, count;
  MPI_Status status;
  post_receive();
  MPI_Test(&next_record, &is_there, &status);
  if (!is_there) return false;
  is_posted = false;
  MPI_Get_count(&status, MPI_BYTE, &count);
  size_t bytes = count;
  if (count == sizeof bytes) memcpy(&bytes, landing, sizeof bytes);
  record *one = allocate(sizeof *one + bytes);
  *one = (record){NULL, bytes};
  if (bytes <= LANDING_BYTES) memcpy(one->data, landing, bytes);
  else MPI_Recv(one->data, bytes, MPI_BYTE, status.MPI_SOURCE, LONG_RECORD_TAG, comm, MPI_STATUS_IGNORE);
  queue *from = &arrived[status.MPI_SOURCE];
  *(from->first ? &from->last->next : &from->first) = one;
  from->last = one;
  arrived_count++;
  return true;
}

static bool has_ended(operation *one) {
  int is_done;
  MPI_Test(&one->request, &is_done, MPI_STATUS_IGNORE);
  return is_done;
}

static void test_pending(void) {
  for (operation **link = &pending, *one; (one = *link);) {
    if (!has_ended(one)) {
      link = &one->next;
      continue;
    }
    *link = one->next;
    if (one->transfer == NOT_A_TRANSFER) free(one);
    else one->next = completed, completed = one;
  }
}

static void wake_helper(void) {
  nap = SHORTEST_NAP;
  pthread_cond_signal(&has_work);
}

static void add_pending(operation *one) {
  one->next = pending, pending = one;
  if (nap > BUSY_NAP) wake_helper();
}

static void take_nap(void) {
  struct timespec end;
  clock_gettime(CLOCK_REALTIME, &end);
  const long nanoseconds = end.tv_nsec + 1000 * nap;
  end = (struct timespec){end.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
  pthread_cond_timedwait(&has_work, &lock, &end);
}

// Each nap is an eighth longer than the last, so the delay stays small beside the wait.
static void *help(void *unused) {
  pthread_mutex_lock(&lock);
  while (!is_closing) {
    if (!is_asleep && !pending) {
      nap = IDLE_NAP;
      pthread_cond_wait(&has_work, &lock);
      continue;
    }
    const operation *last_completed = completed;
    if (!has_polled) {
      while (receive_record()) continue;
      test_pending();
    }
    if (is_asleep && (arrived_count || completed)) is_asleep = false, (void)!write(bell, "", 1);
    const long longest = pending ? BUSY_NAP : IDLE_NAP;
    if (completed != last_completed) nap = SHORTEST_NAP;
    else nap = has_polled ? BUSY_NAP : nap < longest ? nap + nap / 8 : longest;
    has_polled = false;
    take_nap();
  }
  pthread_mutex_unlock(&lock);
  return NULL;
}

/** Gives the text's length. It works before `fabric_open`. */
int fabric_library(char *text, size_t room) {
  static char version[MPI_MAX_LIBRARY_VERSION_STRING];
  int length;
  MPI_Get_library_version(version, &length);
  return strlen(strncpy(text, version, room - 1));
}

/** Collective. It gives false if the library allows no second thread. `place` gets the rank and the size. */
int fabric_open(int *place, long bell_fd) {
  // Open MPI's plug-ins look for its symbols among the global ones.
  Dl_info library;
  if (dladdr((void *)MPI_Init_thread, &library)) dlopen(library.dli_fname, RTLD_NOW | RTLD_GLOBAL | RTLD_NODELETE);
  int level;
  MPI_Init_thread(NULL, NULL, MPI_THREAD_SERIALIZED, &level);
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  MPI_Comm_rank(comm, &place[0]);
  MPI_Comm_size(comm, &size);
  place[1] = size;
  if (level < MPI_THREAD_SERIALIZED) return false;
  bell = bell_fd;
  MPI_Recv_init(landing, LANDING_BYTES, MPI_BYTE, MPI_ANY_SOURCE, RECORD_TAG, comm, &next_record);
  arrived = memset(allocate(size * sizeof *arrived), 0, size * sizeof *arrived);
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  const int failure = pthread_create(&helper, NULL, help, NULL);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  return !failure;
}

static operation *copy_of(const void *head, size_t head_bytes, const char *body, size_t body_bytes) {
  operation *one = allocate(sizeof *one + head_bytes + body_bytes);
  one->transfer = NOT_A_TRANSFER;
  memcpy(one->data, head, head_bytes);
  if (body_bytes) memcpy(one->data + head_bytes, body, body_bytes);
  return one;
}

static void send_copy(operation *one, size_t bytes, long peer, int tag) {
  MPI_Isend(one->data, bytes, MPI_BYTE, peer, tag, comm, &one->request);
  if (has_ended(one)) free(one);
  else add_pending(one);
}

record_sender fabric_send;
void fabric_send(long peer, const char *head, size_t head_bytes, const char *body, size_t body_bytes) {
  const size_t bytes = head_bytes + body_bytes;
  operation *one = copy_of(head, head_bytes, body, body_bytes);
  pthread_mutex_lock(&lock);
  if (bytes > LANDING_BYTES) send_copy(copy_of(&bytes, sizeof bytes, NULL, 0), sizeof bytes, peer, RECORD_TAG);
  send_copy(one, bytes, peer, bytes > LANDING_BYTES ? LONG_RECORD_TAG : RECORD_TAG);
  post_receive();
  pthread_mutex_unlock(&lock);
}

record_finder fabric_find;
const char *fabric_find(long peer, size_t *bytes) {
  pthread_mutex_lock(&lock);
  has_polled = true;
  while (!arrived[peer].first && receive_record()) continue;
  const record *one = arrived[peer].first;
  pthread_mutex_unlock(&lock);
  if (one) *bytes = one->bytes;
  return one ? one->data : NULL;
}

record_dropper fabric_drop;
void fabric_drop(long peer) {
  pthread_mutex_lock(&lock);
  record *one = arrived[peer].first;
  arrived[peer].first = one->next;
  arrived_count--;
  pthread_mutex_unlock(&lock);
  free(one);
}

/** Gives the size of the peer's oldest record, or 0. If that fits, it is moved `into` the memory. */
int fabric_read(long peer, char *into, size_t room) {
  size_t bytes = 0;
  const char *data = fabric_find(peer, &bytes);
  if (data && bytes <= room) memcpy(into, data, bytes), fabric_drop(peer);
  return bytes;
}

/** A peer from which a record has come, or −1. */
int fabric_sender(void) {
  static int peer;
  pthread_mutex_lock(&lock);
  has_polled = true;
  const bool is_any = arrived_count || receive_record();
  while (is_any && !arrived[peer].first) peer = (peer + 1) % size;
  pthread_mutex_unlock(&lock);
  return is_any ? peer : -1;
}

/** Begins to send or to receive memory in place. `fabric_completed` will give the transfer's number. */
void fabric_start(long is_send, long peer, long tag, char *memory, long bytes, long transfer) {
  operation *one = allocate(sizeof *one);
  one->transfer = transfer;
  pthread_mutex_lock(&lock);
  if (is_send) MPI_Isend(memory, bytes, MPI_BYTE, peer, tag, comm, &one->request);
  else MPI_Irecv(memory, bytes, MPI_BYTE, peer, tag, comm, &one->request);
  add_pending(one);
  pthread_mutex_unlock(&lock);
}

/** The number of a transfer that has ended, or −1. */
int fabric_completed(void) {
  pthread_mutex_lock(&lock);
  if (!completed) test_pending();
  operation *one = completed;
  if (one) completed = one->next;
  pthread_mutex_unlock(&lock);
  const int transfer = one ? one->transfer : NOT_A_TRANSFER;
  free(one);
  return transfer;
}

/** Asks for a byte on the bell once a record has come or a transfer has ended. */
void fabric_sleep(void) {
  pthread_mutex_lock(&lock);
  is_asleep = true, has_polled = false;
  wake_helper();
  pthread_mutex_unlock(&lock);
}

/** Collective if it `finalizes`. A rank that waits there for a lost one is ended after so many seconds. */
void fabric_close(long finalizes, long seconds) {
  pthread_mutex_lock(&lock);
  is_closing = true;
  pthread_cond_signal(&has_work);
  pthread_mutex_unlock(&lock);
  pthread_join(helper, NULL);
  if (!finalizes) return;
  alarm(seconds);
  // Records that nobody awaits must still be taken, or their senders could not finish.
  MPI_Request barrier;
  int have_all_come = false;
  MPI_Ibarrier(comm, &barrier);
  while (!have_all_come) receive_record(), test_pending(), MPI_Test(&barrier, &have_all_come, MPI_STATUS_IGNORE);
  while (receive_record()) continue;
  MPI_Cancel(&next_record);
  MPI_Wait(&next_record, MPI_STATUS_IGNORE);
  MPI_Request_free(&next_record);
  MPI_Finalize();
  alarm(0);
}
