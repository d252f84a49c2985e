// The commands by which ranks meet, and reach or send each other's elements. Their messages are those of
// pgas/binding/binder.ts and src/comm/lists.ts, so a rank that binds there takes part all the same.
#include "binding.h"

#define TWO_32 4294967296.0
#define HASH_RANGE (TWO_32 * (1 << 20))

enum { TAG_PERIOD = 1 << 26 };

typedef struct {
  record_head record;
  double tag;
} message_head;

typedef struct {
  message_head message;
  double hash;
  uint32_t content, freed;
} meeting_head;

// These three are those of src/support/hash.ts.
static double join_halves(uint32_t high, uint32_t low) {
  const uint32_t upper = (high ^ low >> 15) * 0x2c1b3c6du, lower = (low ^ upper >> 13) * 0x297a2d39u;
  return (upper >> 12) * TWO_32 + (lower ^ lower >> 16);
}

static double hash_words(const uint32_t *words, long count) {
  uint32_t high = 0x1b873593, low = count;
  for (long i = 0; i < count; i++) {
    high = (high ^ words[i]) * 0x9e3779b1u ^ low >> 19;
    low = (low ^ words[i]) * 0x5f356495u ^ high >> 17;
  }
  return join_halves(high, low);
}

static double mix_hashes(uint64_t first, uint64_t second) {
  const uint32_t high = ((uint32_t)(first >> 32) ^ (uint32_t)first * 0x85ebca6bu) * 0x9e3779b1u ^ (uint32_t)(second >> 32);
  return join_halves(high, ((uint32_t)first ^ high >> 11) * 0x5f356495u ^ (uint32_t)second);
}

static double add_hashes(double a, double b) { return a + b < HASH_RANGE ? a + b : a + b - HASH_RANGE; }

static message_head head_of(const binder *b, int step, double salt, double bytes) {
  const double start = (double)((int64_t)b->request->sequence % TAG_PERIOD) * TAG_PERIOD;
  const double tag = add_hashes(add_hashes(b->team->code, salt), start + step);
  return (message_head){{0, TAG_BYTES_NUMERIC, bytes, 0}, b->team->is_world ? -1 - tag : tag};
}

static const packed_member *member_of(const binder *b, int rank) { return (const packed_member *)(b->team + 1) + rank; }
static double address_of_announced(const binder *b, int place) { return b->addresses[SCRATCH] + 8 * (b->announcement + place); }

void begin_among_ranks(binder *b) {
  const bind_request *request = b->request;
  b->hash = mix_hashes(request->salt, hash_words(ADDRESS(request->entries), 2 * request->length));
  b->steps = 1, b->announced_count = FIRST_PLACE, b->locate_count = b->content_count = 0;
  b->announcement = add_doubles(b, b->plan->announced_doubles);
  if (!b->is_declined) memset(b->doubles + b->announcement, 0, 8 * b->plan->announced_doubles);
  for (int rank = 0; rank < b->team->size; rank++) b->parcel_bytes[false][rank] = b->parcel_bytes[true][rank] = 0;
}

void announce(binder *b, storage *array) {
  if (array->announced >= 0 || !b->team->is_in_place) return;
  array->announced = b->announced_count;
  b->announced_count += b->team->size;
  b->is_declined |= array->arena_offset < 0;
  if (!b->is_declined) b->doubles[b->announcement + array->announced + (int)b->team->rank] = array->arena_offset;
}

void reach_piece(binder *b, const operand *bound, int rank, double entry, strided *result) {
  const storage *array = bound->view->array;
  const piece *part = piece_of(array->layout, rank);
  const int memory = add_memory(b, 0, bound->site->element, part->head.length);
  strided_in(bound->view, part, memory, result);
  b->doubles[b->announcement + READING_OTHERS] = 1;
  b->is_declined |= b->locate_count == MOST_LOCATES;
  if (b->is_declined) return;
  const double announced = address_of_announced(b, array->announced + rank);
  b->locates[b->locate_count++] = (locate_command){KIND_LOCATE, 0, memory, member_of(b, rank)->arena, announced, entry, number_bytes_of(bound->site)};
}

void add_content(binder *b, int rank, const packed_site *site, const region *where, int followed, const strided *source, strided *packed) {
  double *bytes = &b->parcel_bytes[!!source][rank];
  const double length = pack_region(b, where, followed, site->parts, packed);
  packed->memory = add_memory(b, 0, site->element, length);
  b->is_declined |= b->content_count == MOST_CONTENTS;
  if (b->is_declined) return;
  b->contents[b->content_count++] = (content){rank, !!source, site, b->axes, *where, *packed, source ? *source : *packed, *bytes};
  *bytes += ((long)length * number_bytes_of(site) + 7) & -8;
}

static void add_step(binder *b, int step, int memory, double length, int merge, bool are_integers, double only_if) {
  meet_command *meet = add_command(b, KIND_MEET, WORDS_OF(meet_command) + WORDS_OF(meeting_head));
  const uint64_t freed = step == 1 ? b->request->freed : 0;
  const uint32_t content = !length ? 0 : are_integers ? b->request->integers_content : b->request->doubles_content;
  const double payload_bytes = sizeof(meeting_head) - sizeof(message_head) + 8 * length;
  *meet = (meet_command){KIND_MEET, meet->next, b->team->schedule, b->team->steps, 0, only_if, memory, length, merge, are_integers, step, sizeof(meeting_head)};
  *(meeting_head *)(meet + 1) = (meeting_head){head_of(b, step, 0, payload_bytes), b->hash, content | (uint32_t)(freed >> 32) << 16, freed};
}

void add_meeting(binder *b, int memory, double length, int merge, bool are_integers, double only_if) {
  if (b->team->size > 1) add_step(b, ++b->steps, memory, length, merge, are_integers, only_if);
}

void await_readers(binder *b) {
  if (b->team->is_in_place) add_meeting(b, SCRATCH, 0, MERGE_SUM, false, address_of_announced(b, READING_OTHERS));
}

/** Gives the command's place. */
static long add_parcel(binder *b, int rank, bool is_sent) {
  const packed_member *member = member_of(b, rank);
  const double bytes = b->parcel_bytes[is_sent][rank];
  const int memory = add_buffer(b, U8, bytes);
  b->is_declined |= bytes > member->eager_bytes;
  for (const content *one = b->contents; one < b->contents + b->content_count; one++) {
    if (one->rank != rank || one->is_sent != is_sent) continue;
    b->addresses[one->packed.memory] = b->addresses[memory] + one->offset_bytes;
    b->axes = one->axes;
    if (is_sent) add_copy(b, one->site, &one->where, &one->packed, &one->source);
  }
  message_command *message = add_command(b, is_sent ? KIND_SEND : KIND_RECEIVE, WORDS_OF(message_command) + WORDS_OF(message_head));
  const message_head head = head_of(b, 0, b->hash, bytes);
  const bool more_follows = member->peer == b->team->first_partner;
  *message = (message_command){message->kind, message->next, member->route, member->peer, head.tag, memory, bytes, more_follows, 0, sizeof head};
  *(message_head *)(message + 1) = head;
  return (double *)message - b->words;
}

void finish_among_ranks(binder *b) {
  long receives[MOST_RANKS];
  int receive_count = 0;
  b->run->at = b->word_count;
  for (int rank = 0; b->content_count && rank < b->team->size; rank++)
    if (b->parcel_bytes[true][rank]) add_parcel(b, rank, true);
  for (int rank = 0; b->content_count && rank < b->team->size; rank++)
    if (b->parcel_bytes[false][rank]) receives[receive_count++] = add_parcel(b, rank, false);
  b->request->entry = b->word_count, b->request->steps = b->steps;
  b->request->is_exchange = b->content_count || b->locate_count;
  add_step(b, 1, add_memory(b, address_of_announced(b, 0), F64, b->announced_count), b->announced_count, MERGE_SUM, false, 0);
  for (int i = 0; i < receive_count; i++) add_unary(b, KIND_WAIT, receives[i]);
  command *last = (command *)(b->words + b->word_count);
  add_unary(b, KIND_STOP_IF, address_of_announced(b, DECLINING));
  for (int i = 0; i < b->locate_count; i++) {
    last = add_command(b, KIND_LOCATE, WORDS_OF(locate_command));
    b->locates[i].next = last->next;
    *(locate_command *)last = b->locates[i];
  }
  if (!b->is_declined) last->next = 0;
}
