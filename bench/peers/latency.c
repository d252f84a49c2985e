// latency put|barrier|allreduce|pingPong: a turn is one operation on 8 bytes. A put is complete at its target.
// latency swap: 64 MiB each way.
#include <string.h>
#include "huge-pages.h"
#include "turns.h"

static MPI_Win window;
static double value = 1, *memory;
static int rank;

static void nothing(void) {}
static void barrier(void) { MPI_Barrier(MPI_COMM_WORLD); }
static void allreduce(void) { MPI_Allreduce(&value, memory, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD); }

static void put(void) {
  if (rank > 0) return;
  MPI_Put(&value, 1, MPI_DOUBLE, 1, 0, 1, MPI_DOUBLE, window);
  MPI_Win_flush(1, window);
}

static void ping_pong(void) {
  if (rank == 0) MPI_Send(&value, 1, MPI_DOUBLE, 1, 0, MPI_COMM_WORLD);
  MPI_Recv(&value, 1, MPI_DOUBLE, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  if (rank == 1) MPI_Send(&value, 1, MPI_DOUBLE, 0, 0, MPI_COMM_WORLD);
}

enum { SWAPPED_BYTES = 1 << 26 };
static char *out, *in;

static void swap(void) {
  MPI_Sendrecv(out, SWAPPED_BYTES, MPI_BYTE, 1 - rank, 0, in, SWAPPED_BYTES, MPI_BYTE, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
}

int main(int argc, char **argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Win_allocate(8, 8, MPI_INFO_NULL, MPI_COMM_WORLD, &memory, &window);
  MPI_Win_lock_all(0, window);
  const char *name = argv[1];
  if (!strcmp(name, "swap")) out = memset(on_huge_pages(SWAPPED_BYTES), 1, SWAPPED_BYTES), in = on_huge_pages(SWAPPED_BYTES);
  take_turns(nothing, out ? swap : !strcmp(name, "put") ? put : !strcmp(name, "barrier") ? barrier : !strcmp(name, "pingPong") ? ping_pong : allreduce);
  MPI_Win_unlock_all(window);
  MPI_Finalize();
}
