// limits copy|fma|tcp|stream|cipher: what the machine allows. A turn copies 64 MiB, does 2^27 multiply-adds in the widest vectors,
// or has two ranks send each other 64 MiB over one TCP connection on loopback, or in a stream only rank 0.
// The cipher encrypts 64 MiB
// and as much again in place of decrypting, in records that stay in the cache.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <openssl/evp.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include "huge-pages.h"
#include "turns.h"

enum { BYTES = 1 << 26, CHUNK = 1 << 18, CHAINS = 12 };
#ifdef __AVX512F__
typedef double vector __attribute__((vector_size(64)));
#else
typedef double vector __attribute__((vector_size(32)));
#endif
static char *from, *to;
static int connection, is_stream, own_rank;
static volatile double factor = 0.5, sink;

static void nothing(void) {}
static void copy(void) { memcpy(to, from, BYTES); }

static void multiply_add(void) {
  vector sums[CHAINS], x = (vector){0} + factor;
  for (int j = 0; j < CHAINS; j++) sums[j] = x + (double)j;
  for (long i = 0; i < (1 << 27) / CHAINS / (long)(sizeof x / 8); i++)
#pragma GCC unroll 12
    for (int j = 0; j < CHAINS; j++) sums[j] = sums[j] * x + x;
  for (int j = 0; j < CHAINS; j++) sink = sums[j][0];
}

static void swap(void) {
  for (long sent = is_stream && own_rank ? BYTES : 0, received = is_stream && !own_rank ? BYTES : 0, count; sent < BYTES || received < BYTES;) {
    poll(&(struct pollfd){connection, (sent < BYTES ? POLLOUT : 0) | (received < BYTES ? POLLIN : 0)}, 1, -1);
    if ((count = send(connection, from + sent, BYTES - sent < CHUNK ? BYTES - sent : CHUNK, MSG_DONTWAIT)) > 0) sent += count;
    if ((count = recv(connection, to + received, BYTES - received, MSG_DONTWAIT)) > 0) received += count;
  }
}

static void encrypt(void) {
  static unsigned char key[16], record[1 << 14];
  EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
  EVP_EncryptInit_ex(context, EVP_aes_128_gcm(), NULL, key, key);
  for (int i = 0, bytes; i < 2 * (BYTES / sizeof record); i++) {
    EVP_EncryptInit_ex(context, NULL, NULL, NULL, key);
    EVP_EncryptUpdate(context, record, &bytes, record, sizeof record);
    EVP_EncryptFinal_ex(context, record, &bytes);
  }
  EVP_CIPHER_CTX_free(context);
}

static void connect_ranks(void) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  struct sockaddr *any = (void *)&address;
  socklen_t length = sizeof address;
  int rank, own = socket(AF_INET, SOCK_STREAM, 0);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  own_rank = rank;
  if (rank == 0 && (bind(own, any, length) || listen(own, 1) || getsockname(own, any, &length))) exit(1);
  MPI_Bcast(&address, length, MPI_BYTE, 0, MPI_COMM_WORLD);
  connection = rank == 0 ? accept(own, NULL, NULL) : connect(own, any, length) ? -1 : own;
  if (setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int))) exit(1);
}

int main(int argc, char **argv) {
  MPI_Init(&argc, &argv);
  from = on_huge_pages(2 * BYTES);
  to = from + BYTES;
  memset(from, 1, 2 * BYTES);
  is_stream = !strcmp(argv[1], "stream");
  if (is_stream || !strcmp(argv[1], "tcp")) connect_ranks();
  take_turns(nothing, connection ? swap : !strcmp(argv[1], "cipher") ? encrypt : strcmp(argv[1], "fma") ? copy : multiply_add);
  MPI_Finalize();
}
