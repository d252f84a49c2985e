// latency put|barrier|allreduce: a turn is one operation on 8 bytes. A put is complete at its target.
#include <string.h>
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

int main(int argc, char **argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Win_allocate(8, 8, MPI_INFO_NULL, MPI_COMM_WORLD, &memory, &window);
  MPI_Win_lock_all(0, window);
  take_turns(nothing, !strcmp(argv[1], "put") ? put : !strcmp(argv[1], "barrier") ? barrier : allreduce);
  MPI_Win_unlock_all(window);
  MPI_Finalize();
}
