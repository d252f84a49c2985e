// A stream's TLS, by the OpenSSL that Node exports: under a pre-shared key, or with certificates.
#include "stream.h"
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

// OpenSSL's own numbers.
enum { TLS_1_2 = 0x303, TLS_1_3 = 0x304, SET_READ_AHEAD = 41, SET_MIN_VERSION = 123, ADD_CHAIN_CERTIFICATE = 89, VERIFY_PEER = 1 };
enum { WANT_READ = 2, ZERO_RETURN = 6, SOURCE_AND_SINK = 0x400, BIO_FLUSH = 11, RETRY_READING = 9 };
enum { UPDATE_NOT_REQUESTED = 0, TLS_RECORD_BYTES = 1 << 14 };

typedef unsigned key_giver(void *, const char *, char *, unsigned, unsigned char *, unsigned);
typedef unsigned key_finder(void *, const char *, unsigned char *, unsigned);

#define FUNCTIONS(F)                                                                                                    \
  F(void *, TLS_method, void) F(void *, SSL_CTX_new, void *) F(long, SSL_CTX_ctrl, void *, int, long, void *)           \
  F(int, SSL_CTX_set_ciphersuites, void *, const char *) F(int, SSL_CTX_set_num_tickets, void *, size_t)                \
  F(void, SSL_CTX_free, void *) F(int, SSL_CTX_use_certificate, void *, void *) F(int, SSL_CTX_use_PrivateKey, void *, void *) \
  F(void *, SSL_CTX_get_cert_store, void *) F(int, X509_STORE_add_cert, void *, void *) F(void, X509_free, void *)      \
  F(void *, PEM_read_bio_X509, void *, void *, void *, void *) F(void *, PEM_read_bio_PrivateKey, void *, void *, void *, void *) \
  F(void, EVP_PKEY_free, void *) F(void *, SSL_get_peer_cert_chain, void *) F(void *, OPENSSL_sk_value, void *, int)    \
  F(int, i2d_X509, void *, void **) F(long, SSL_get_verify_result, void *) F(const char *, X509_verify_cert_error_string, long) \
  F(void *, SSL_new, void *) F(void, SSL_free, void *) F(void, SSL_set_bio, void *, void *, void *)                     \
  F(void, SSL_set_accept_state, void *) F(void, SSL_set_connect_state, void *) F(void, SSL_set_verify, void *, int, void *) \
  F(void, SSL_set_psk_client_callback, void *, key_giver *) F(void, SSL_set_psk_server_callback, void *, key_finder *)  \
  F(int, SSL_read, void *, void *, int) F(int, SSL_write, void *, const void *, int) F(int, SSL_get_error, void *, int) \
  F(void *, SSL_get_rbio, void *) F(void *, BIO_meth_new, int, const char *) F(int, BIO_meth_set_read, void *, void *)  \
  F(int, BIO_meth_set_write, void *, void *) F(int, BIO_meth_set_ctrl, void *, void *) F(void *, BIO_new, void *)       \
  F(void *, BIO_new_mem_buf, const void *, int) F(int, BIO_free, void *) F(void, BIO_set_data, void *, void *)          \
  F(void *, BIO_get_data, void *) F(void, BIO_set_flags, void *, int) F(void, BIO_clear_flags, void *, int)             \
  F(void, ERR_clear_error, void) F(int, SSL_key_update, void *, int)
FUNCTIONS(DECLARE_FUNCTION)

// OpenSSL reads the socket into its own buffer. It writes to the stream's queue, so that one call sends several records.
static void *stream_method;

static int read_stream(void *bio, char *to, int room) {
  const int bytes = read_records(BIO_get_data(bio), to, room);
  if (bytes == 0) return BIO_set_flags(bio, RETRY_READING), -1;
  BIO_clear_flags(bio, RETRY_READING);
  return bytes;
}

static int write_queue(void *bio, const char *from, int bytes) {
  return append(&((stream *)BIO_get_data(bio))->out, from, bytes) ? bytes : -1;
}

static long control_stream(void *bio, int command, long number, void *pointer) { return command == BIO_FLUSH; }

static unsigned find_key(void *tls, const char *identity, unsigned char *key, unsigned room) {
  if (room < KEY_BYTES) return 0;
  memcpy(key, ((stream *)BIO_get_data(SSL_get_rbio(tls)))->key, KEY_BYTES);
  return KEY_BYTES;
}

static unsigned give_key(void *tls, const char *hint, char *identity, unsigned identity_room, unsigned char *key, unsigned room) {
  snprintf(identity, identity_room, "panarray");
  return find_key(tls, identity, key, room);
}

// A listener's text has its chain and its key, and a dialler's the authorities that it trusts.
static void use_certificates(void *context, const char *pem, int bytes, int accepts) {
  void *text = BIO_new_mem_buf(pem, bytes), *certificate;
  for (int i = 0; (certificate = PEM_read_bio_X509(text, NULL, NULL, "")); i++) {
    if (!accepts) X509_STORE_add_cert(SSL_CTX_get_cert_store(context), certificate);
    else if (i == 0) SSL_CTX_use_certificate(context, certificate);
    else SSL_CTX_ctrl(context, ADD_CHAIN_CERTIFICATE, 1, certificate);
    X509_free(certificate);
  }
  BIO_free(text);
  if (!accepts) return;
  void *key = PEM_read_bio_PrivateKey(text = BIO_new_mem_buf(pem, bytes), NULL, NULL, "");
  if (key) SSL_CTX_use_PrivateKey(context, key);
  EVP_PKEY_free(key), BIO_free(text);
}

static void *session_for(int accepts, int is_keyed, const char *credentials, int bytes) {
  void *context = SSL_CTX_new(TLS_method()), *tls = NULL;
  if (!context) return NULL;
  SSL_CTX_ctrl(context, SET_READ_AHEAD, 1, NULL);
  if (!is_keyed) use_certificates(context, credentials, bytes, accepts);
  // A key's hash must be that of the cipher. A proxy with certificates may know only TLS 1.2.
  if (SSL_CTX_ctrl(context, SET_MIN_VERSION, is_keyed ? TLS_1_3 : TLS_1_2, NULL) && SSL_CTX_set_num_tickets(context, 0) &&
      (!is_keyed || SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256")))
    tls = SSL_new(context);
  SSL_CTX_free(context);
  return tls;
}

// tlsStart(stream, accepts, isKeyed, credentials, bytes, early, earlyBytes, recordsAKey): whether it has begun. `early` was read before.
static napi_value tls_start(napi_env env, napi_callback_info info) {
  double n[8];
  read_numbers(env, info, 8, n);
  stream *s = ADDRESS(n[0]);
  s->records_a_key = n[7];
  void *tls = s->tls = session_for(n[1], n[2], ADDRESS(n[3]), n[4]), *bio = tls ? BIO_new(stream_method) : NULL;
  ERR_clear_error();
  if (!bio || (n[6] && !append(&s->early, ADDRESS(n[5]), n[6]))) return number_of(env, 0);
  BIO_set_data(bio, s);
  SSL_set_bio(tls, bio, bio);
  if (n[2]) memcpy(s->key, ADDRESS(n[3]), KEY_BYTES);
  if (n[2] && n[1]) SSL_set_psk_server_callback(tls, find_key);
  if (n[2] && !n[1]) SSL_set_psk_client_callback(tls, give_key);
  // Under a key no authority is trusted, so a listener that shows a certificate in its place is refused.
  if (n[1]) SSL_set_accept_state(tls);
  else SSL_set_verify(tls, VERIFY_PEER, NULL), SSL_set_connect_state(tls);
  return number_of(env, 1);
}

// tlsPeer(stream): the listener's certificate as DER, or the reason why it was refused, or nothing if it showed none.
static napi_value tls_peer(napi_env env, napi_callback_info info) {
  double address;
  read_numbers(env, info, 1, &address);
  void *tls = ((stream *)ADDRESS(address))->tls, *chain = SSL_get_peer_cert_chain(tls), *bytes;
  napi_value result = NULL;
  if (SSL_get_verify_result(tls))
    napi_create_string_utf8(env, X509_verify_cert_error_string(SSL_get_verify_result(tls)), NAPI_AUTO_LENGTH, &result);
  else if (chain && napi_create_buffer(env, i2d_X509(OPENSSL_sk_value(chain, 0), NULL), &bytes, &result) == napi_ok)
    i2d_X509(OPENSSL_sk_value(chain, 0), &bytes);
  return result;
}

// Node shares this thread's queue of errors, so it is left empty.
static int outcome_of(stream *s, int done) {
  if (done > 0) return done;
  const int error = SSL_get_error(s->tls, done);
  if (error == WANT_READ) return 0;
  ERR_clear_error();
  return error == ZERO_RETURN ? ENDED : UNDECRYPTABLE;
}

// Each side renews the key that it writes with. TLS 1.2, which only a proxy speaks, cannot.
int tls_write(stream *s, const void *bytes, int count) {
  if (s->records >= s->records_a_key) SSL_key_update(s->tls, UPDATE_NOT_REQUESTED), s->records = 0;
  ERR_clear_error();
  const int done = outcome_of(s, SSL_write(s->tls, bytes, count));
  if (done > 0) s->records += (done + TLS_RECORD_BYTES - 1) / TLS_RECORD_BYTES;
  return done;
}

int tls_read(stream *s, void *bytes, int room) { return ERR_clear_error(), outcome_of(s, SSL_read(s->tls, bytes, room)); }

void tls_free(stream *s) { SSL_free(s->tls); }

// A runtime that exports no OpenSSL gets no TLS here.
void define_tls(napi_env env, napi_value exports) {
  FUNCTIONS(FIND_FUNCTION)
  if (!stream_method) {
    void *made = BIO_meth_new(SOURCE_AND_SINK, "panarray");
    if (!made) return;
    BIO_meth_set_read(made, read_stream), BIO_meth_set_write(made, write_queue), BIO_meth_set_ctrl(made, control_stream);
    stream_method = made;
  }
  napi_property_descriptor members[] = {{.utf8name = "tlsStart", .method = tls_start}, {.utf8name = "tlsPeer", .method = tls_peer}};
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
