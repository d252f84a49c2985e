// mkl EXTENT...: a complex transform in double precision, out of place, on one thread. MKL's DFT on one rank, and its
// cluster DFT on more. That has transposed output where the library offers it.
#include <mkl_cdft.h>
#include <stdlib.h>
#include "huge-pages.h"
#include "turns.h"

static DFTI_DESCRIPTOR_HANDLE alone;
static DFTI_DESCRIPTOR_DM_HANDLE cluster;
static double *in, *out;
static MKL_LONG points = 1;

static void check(MKL_LONG status) {
  if (status) fprintf(stderr, "mkl: status %ld\n", (long)status), MPI_Abort(MPI_COMM_WORLD, 1);
}

static void prepare(void) {
  for (long i = 0; i < 2 * points; i++) in[i] = (double)(i % 1021) / 1021 - 0.5;
}
static void run(void) { check(alone ? DftiComputeForward(alone, in, out) : DftiComputeForwardDM(cluster, in, out)); }

int main(int argc, char **argv) {
  int size;
  MKL_LONG n[8], dimensions = argc - 1;
  MPI_Init(&argc, &argv);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  for (int d = 0; d < dimensions; d++) points *= n[d] = atol(argv[1 + d]);
  // A single length is passed by value.
  void *lengths = dimensions == 1 ? (void *)n[0] : n;
  if (size == 1) {
    check((DftiCreateDescriptor)(&alone, DFTI_DOUBLE, DFTI_COMPLEX, dimensions, lengths));
    check(DftiSetValue(alone, DFTI_PLACEMENT, DFTI_NOT_INPLACE));
    check(DftiCommitDescriptor(alone));
  } else {
    check(DftiCreateDescriptorDM(MPI_COMM_WORLD, &cluster, DFTI_DOUBLE, DFTI_COMPLEX, dimensions, lengths));
    check(DftiSetValueDM(cluster, DFTI_PLACEMENT, DFTI_NOT_INPLACE));
    if (dimensions > 1) DftiSetValueDM(cluster, DFTI_TRANSPOSE, DFTI_ALLOW);
    check(DftiGetValueDM(cluster, CDFT_LOCAL_SIZE, &points));
    check(DftiSetValueDM(cluster, CDFT_WORKSPACE, on_huge_pages(16 * points)));
    check(DftiCommitDescriptorDM(cluster));
  }
  in = on_huge_pages(16 * points);
  out = on_huge_pages(16 * points);
  take_turns(prepare, run);
  MPI_Finalize();
}
