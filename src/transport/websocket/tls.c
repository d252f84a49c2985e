// TLS 1.3 under a pre-shared key, by the OpenSSL that Node exports. A session only transforms bytes, and touches no socket,
// so it can pass between threads. One may write while another reads.
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { KEY_BYTES = 32, TLS_1_3 = 0x304, SET_MIN_VERSION = 123, VERIFY_PEER = 1, WANT_READ = 2, BIO_PENDING = 10 };

typedef unsigned key_giver(void *, const char *, char *, unsigned, unsigned char *, unsigned);
typedef unsigned key_finder(void *, const char *, unsigned char *, unsigned);

// They are looked up when first needed, since a runtime may lack them.
#define FUNCTIONS(F)                                                                                               \
  F(void *, TLS_method, void) F(void *, SSL_CTX_new, void *) F(long, SSL_CTX_ctrl, void *, int, long, void *)      \
  F(int, SSL_CTX_set_ciphersuites, void *, const char *) F(int, SSL_CTX_set_num_tickets, void *, size_t)           \
  F(void *, SSL_new, void *) F(void, SSL_free, void *) F(void, SSL_set_bio, void *, void *, void *)                \
  F(void, SSL_set_accept_state, void *) F(void, SSL_set_connect_state, void *) F(void, SSL_set_verify, void *, int, void *) \
  F(void, SSL_set_psk_client_callback, void *, key_giver *) F(void, SSL_set_psk_server_callback, void *, key_finder *) \
  F(int, SSL_set_ex_data, void *, int, void *) F(void *, SSL_get_ex_data, void *, int)                             \
  F(int, SSL_read, void *, void *, int) F(int, SSL_write, void *, const void *, int) F(int, SSL_get_error, void *, int) \
  F(void *, BIO_s_mem, void) F(void *, BIO_new, void *) F(int, BIO_read, void *, void *, int)                      \
  F(int, BIO_write, void *, const void *, int) F(long, BIO_ctrl, void *, int, long, void *) F(void, ERR_clear_error, void)
#define DECLARE(result, name, ...) static result (*name)(__VA_ARGS__);
FUNCTIONS(DECLARE)

typedef struct {
  pthread_mutex_t lock;
  void *ssl, *incoming, *outgoing;
  unsigned char key[KEY_BYTES];
} session;

static void *context;

static void make_context(void) {
#define FIND(result, name, ...) if (!(name = dlsym(RTLD_DEFAULT, #name))) return;
  FUNCTIONS(FIND)
  void *made = SSL_CTX_new(TLS_method());
  if (made && SSL_CTX_ctrl(made, SET_MIN_VERSION, TLS_1_3, NULL) && SSL_CTX_set_ciphersuites(made, "TLS_AES_128_GCM_SHA256") &&
      SSL_CTX_set_num_tickets(made, 0))
    context = made;
}

static unsigned find_key(void *ssl, const char *identity, unsigned char *key, unsigned room) {
  if (room < KEY_BYTES) return 0;
  memcpy(key, ((session *)SSL_get_ex_data(ssl, 0))->key, KEY_BYTES);
  return KEY_BYTES;
}

static unsigned give_key(void *ssl, const char *hint, char *identity, unsigned identity_room, unsigned char *key, unsigned room) {
  snprintf(identity, identity_room, "panarray");
  return find_key(ssl, identity, key, room);
}

static napi_value number(napi_env env, double value) {
  napi_value result;
  napi_create_double(env, value, &result);
  return result;
}

#define ADDRESS(value) ((void *)(intptr_t)(value))

// tlsOpen(key, accepts): a session, or 0 if there is no OpenSSL to use.
static napi_value tls_open(napi_env env, napi_callback_info info) {
  static pthread_mutex_t making = PTHREAD_MUTEX_INITIALIZER;
  double n[2];
  read_numbers(env, info, 2, n);
  pthread_mutex_lock(&making);
  if (!context) make_context();
  pthread_mutex_unlock(&making);
  session *s = context ? calloc(1, sizeof *s) : NULL;
  if (!s || !(s->ssl = SSL_new(context))) return free(s), number(env, 0);
  pthread_mutex_init(&s->lock, NULL);
  memcpy(s->key, ADDRESS(n[0]), KEY_BYTES);
  SSL_set_bio(s->ssl, s->incoming = BIO_new(BIO_s_mem()), s->outgoing = BIO_new(BIO_s_mem()));
  SSL_set_ex_data(s->ssl, 0, s);
  if (n[1]) SSL_set_psk_server_callback(s->ssl, find_key), SSL_set_accept_state(s->ssl);
  // No authority is trusted, so a listener that shows a certificate in place of the key is refused.
  else SSL_set_psk_client_callback(s->ssl, give_key), SSL_set_verify(s->ssl, VERIFY_PEER, NULL), SSL_set_connect_state(s->ssl);
  return number(env, (intptr_t)s);
}

// In the order of STEP in tls-session.ts.
enum { FEED, READ, WRITE, DRAIN, PENDING, CLOSE };

// tlsStep(session, step, address, bytes): how many bytes it took or gave, or -1 once the session is broken.
static napi_value tls_step(napi_env env, napi_callback_info info) {
  double n[4];
  read_numbers(env, info, 4, n);
  session *s = ADDRESS(n[0]);
  const int step = n[1];
  if (step == CLOSE) return SSL_free(s->ssl), pthread_mutex_destroy(&s->lock), free(s), number(env, 0);
  pthread_mutex_lock(&s->lock);
  ERR_clear_error();
  int done = step == FEED    ? BIO_write(s->incoming, ADDRESS(n[2]), n[3])
             : step == READ  ? SSL_read(s->ssl, ADDRESS(n[2]), n[3])
             : step == WRITE ? SSL_write(s->ssl, ADDRESS(n[2]), n[3])
             : step == DRAIN ? BIO_read(s->outgoing, ADDRESS(n[2]), n[3])
                             : BIO_ctrl(s->outgoing, BIO_PENDING, 0, NULL);
  if (done <= 0) done = (step == READ || step == WRITE) && SSL_get_error(s->ssl, done) != WANT_READ ? -1 : 0;
  // Node shares this thread's queue of errors.
  if (done < 0) ERR_clear_error();
  pthread_mutex_unlock(&s->lock);
  return number(env, done);
}

void define_tls(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {{.utf8name = "tlsOpen", .method = tls_open}, {.utf8name = "tlsStep", .method = tls_step}};
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
