// What the executor calls in fabric.c. A record is a message as records.ts lays it out.
#include <stddef.h>

/** Sends the two pieces as one record. Both may be reused at once. */
typedef void record_sender(long peer, const char *head, size_t head_bytes, const char *body, size_t body_bytes);
/** The oldest record from the peer, which stays until it is dropped, or nothing. */
typedef const char *record_finder(long peer, size_t *bytes);
typedef void record_dropper(long peer);
