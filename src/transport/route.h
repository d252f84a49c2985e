// Sends and awaits records on a route: through a ring, on a direct connection, or on the fabric. It parses nothing, since a record is
// taken only if it starts with the expected head. Whatever it declines, message-layer.ts carries.
#include <stddef.h>

/** A record's header, its tag, and perhaps the start of its payload. The number in it is set here. */
typedef struct {
  char *head;
  size_t head_bytes;
  /** The rest of the payload. */
  const char *body;
  size_t body_bytes;
} record;

/** Gives 0 if it declines. A socket that keeps back part of the record leaves its trouble in `run`. */
int send_record(list_run *run, route *way, record message, int more_follows);

/** Gives the body of a record with this head, or nothing if another comes, or none in time. `take_record` must follow. */
const char *await_record(list_run *run, route *way, record expected);
void take_record(route *way, record expected);
