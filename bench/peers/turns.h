// A peer plans once and then takes turns with panarray: each line on standard input asks for one timed turn of that
// many repetitions, and the answer is the seconds a repetition.
#include <mpi.h>
#include <stdio.h>
#include <unistd.h>

// Waits without spinning, so that the cores are free during panarray's turn.
static int next_turn(int rank) {
  int repetitions = 0, arrived = 0;
  MPI_Request request;
  if (rank == 0 && scanf("%d", &repetitions) != 1) repetitions = 0;
  MPI_Ibcast(&repetitions, 1, MPI_INT, 0, MPI_COMM_WORLD, &request);
  while (MPI_Test(&request, &arrived, MPI_STATUS_IGNORE), !arrived) usleep(5000);
  return repetitions;
}

static void take_turns(void (*prepare)(void), void (*run)(void)) {
  int rank;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) puts("ready"), fflush(stdout);
  for (int repetitions; (repetitions = next_turn(rank)) > 0;) {
    prepare();
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int i = 0; i < repetitions; i++) run();
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank == 0) printf("%.9g\n", (MPI_Wtime() - start) / repetitions), fflush(stdout);
  }
}
