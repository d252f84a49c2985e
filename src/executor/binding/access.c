// Where an operand's elements are for each index of a loop, as in pgas/binding/access.ts.
#include "binding.h"

/** Some of a loop's indices, for which an access starts so much further along each axis, and stands `still` along some. */
typedef struct {
  region where;
  double shifts[AXES];
  int still;
  /** Set if it finds this number instead. */
  const double *beyond;
} turn;

typedef struct {
  const operand *bound;
  const packed_reach *reach;
  int reader;
  fragment *first, **last;
} reading;

static const turn UNSHIFTED;

static double slot(const binder *b, double place) { return b->slots[(int)place]; }

/** Only an axis that is neither spread nor passes its ends may have several terms. */
static const access_term *only_term(const binder *b, const packed_reach *reach, const turn *part, int d) {
  const double terms = ITEMS(axis_access, reach->access)[d].terms;
  return COUNT(terms) && !(part->still >> d & 1) ? ITEMS(access_term, terms) : NULL;
}

void strided_in(const node *view, const piece *part, int memory, strided *result) {
  result->memory = memory, result->offset = part->head.offset;
  for (int d = 0; d < view->axes + view->dropped; d++) {
    const double stride = part->strides[(int)view->picks[d].axis];
    result->offset += view->picks[d].start * stride;
    result->strides[d] = view->picks[d].step * stride;
  }
}

/** Gives a bit for each of the loop's axes that the access follows. */
static int follow(const binder *b, const strided *from, const packed_reach *reach, const turn *part, strided *result) {
  const axis_access *access = ITEMS(axis_access, reach->access);
  int followed = 0;
  *result = (strided){from->memory, from->offset};
  for (int d = 0; d < COUNT(reach->access); d++) {
    const access_term *terms = ITEMS(access_term, access[d].terms);
    result->offset += (slot(b, access[d].start) + part->shifts[d]) * from->strides[d];
    for (int t = 0; t < COUNT(access[d].terms) && !(part->still >> d & 1); t++) {
      result->strides[(int)terms[t].axis] += slot(b, terms[t].step) * from->strides[d];
      followed |= 1 << (int)terms[t].axis;
    }
  }
  return followed;
}

void place_of_written(const binder *b, const operand *bound, const packed_reach *reach, strided *result) {
  follow(b, &bound->here, reach, &UNSHIFTED, result);
}

/** Keeps the indices on an axis, or on none at −1, for which first + step · index lies from `low` to just below `high`. */
static bool narrow(region *where, int axis, double first, double step, double low, double high) {
  if (axis < 0 || step == 0) return first >= low && first < high;
  const double from = ceil(((step > 0 ? low : high - 1) - first) / step), to = floor(((step > 0 ? high - 1 : low) - first) / step) + 1;
  if (from > where->low[axis]) where->low[axis] = from;
  if (to < where->high[axis]) where->high[axis] = to;
  return where->low[axis] < where->high[axis];
}

static bool narrow_to_piece(const binder *b, const node *view, int rank, const packed_reach *reach, const turn *part, region *where) {
  const piece *held = piece_of(view->array->layout, rank);
  for (int d = 0; d < view->axes + view->dropped; d++) {
    const axis_pick *pick = &view->picks[d];
    const int axis = pick->axis;
    if (!is_spread_along(view->array->layout, axis)) continue;
    const access_term *term = d < view->axes ? only_term(b, reach, part, d) : NULL;
    const double start = d < view->axes ? slot(b, ITEMS(axis_access, reach->access)[d].start) + part->shifts[d] : 0;
    const double step = term ? pick->step * slot(b, term->step) : 0;
    if (!narrow(where, term ? term->axis : -1, pick->start + pick->step * start, step, held->low[axis], held->high[axis])) return false;
  }
  return true;
}

bool narrow_to_rank(const binder *b, const node *view, int rank, const packed_reach *reach, region *where) {
  return narrow_to_piece(b, view, rank, reach, &UNSHIFTED, where);
}

bool narrow_to_even_share(const binder *b, int unsplit, int rank, region *where) {
  const double *shape = where->high, ranks = b->team->size;
  int axis = -1;
  for (int next = 0; next < b->axes && !(axis >= 0 && shape[axis] >= FEWEST_INDICES * ranks); next++)
    if (!(unsplit >> next & 1) && (axis < 0 || shape[next] > shape[axis])) axis = next;
  if (axis < 0) return rank == 0;
  const double width = ceil(shape[axis] / ranks);
  return narrow(where, axis, 0, 1, rank * width, (rank + 1) * width);
}

fragment *new_fragment(binder *b) {
  static fragment spare;
  b->is_declined |= b->fragment_count == MOST_FRAGMENTS;
  fragment *made = b->is_declined ? &spare : &b->fragments[b->fragment_count++];
  made->next = NULL;
  return made;
}

static strided *add_fragment(binder *b, reading *read, const region *where) {
  fragment *made = new_fragment(b);
  made->where = *where;
  if (!b->is_declined) *read->last = made, read->last = &made->next;
  return &made->at;
}

/** Of items other than doubles, JavaScript converts the number. */
static void read_beyond(binder *b, reading *read, const turn *part) {
  const long at = add_doubles(b, 2);
  b->is_declined |= read->bound->site->element != F64 && !(*part->beyond == 0 && !signbit(*part->beyond));
  b->doubles[at] = *part->beyond, b->doubles[at + 1] = 0;
  const packed_site *site = read->bound->site;
  *add_fragment(b, read, &part->where) = (strided){add_memory(b, b->addresses[SCRATCH] + 8 * at, site->element, site->parts)};
}

static void read_turn(binder *b, reading *read, const turn *part) {
  const operand *bound = read->bound;
  const int own = b->team->rank;
  const bool serves = read->reader != own;
  if (part->beyond) return serves ? (void)0 : read_beyond(b, read, part);
  if (!bound->view) return (void)follow(b, &bound->here, read->reach, part, add_fragment(b, read, &part->where));
  const packed_layout *layout = bound->view->array->layout;
  for (int rank = serves ? own : 0; rank < (serves ? own + 1 : b->team->size); rank++) {
    const packed_piece *head = &piece_of(layout, rank)->head;
    region where = part->where;
    if (head->is_empty || head->replica_shift != piece_of(layout, read->reader)->head.replica_shift) continue;
    if (!narrow_to_piece(b, bound->view, rank, read->reach, part, &where)) continue;
    strided source = bound->here, placed;
    if (rank != own && b->team->is_in_place) reach_piece(b, bound, rank, 0, &source);
    const int followed = follow(b, &source, read->reach, part, &placed);
    if (serves) add_content(b, read->reader, bound->site, &where, followed, &placed, &source);
    else if (rank == own || b->team->is_in_place) *add_fragment(b, read, &where) = placed;
    else add_content(b, rank, bound->site, &where, followed, NULL, add_fragment(b, read, &where));
  }
}

/** Cuts a turn wherever the access passes an end, from axis `d` on. */
static void read_turns(binder *b, reading *read, const turn *whole, int d) {
  const axis_access *access = ITEMS(axis_access, read->reach->access);
  while (d < COUNT(read->reach->access) && access[d].rule < 0) d++;
  if (d == COUNT(read->reach->access)) return read_turn(b, read, whole);
  const access_term *term = only_term(b, read->reach, whole, d);
  const int axis = term ? term->axis : -1;
  const double extent = slot(b, access[d].extent), first = slot(b, access[d].start), step = term ? slot(b, term->step) : 0;
  const double from = term ? first + step * whole->where.low[axis] : first, to = term ? first + step * (whole->where.high[axis] - 1) : first;
  const double lowest = floor(fmin(from, to) / extent), highest = floor(fmax(from, to) / extent);
  const bool is_periodic = access[d].rule == END_PERIODIC;
  const double last = is_periodic ? highest : (highest > 0) - (highest < 0);
  for (double round = is_periodic ? lowest : (lowest > 0) - (lowest < 0); round <= last && !b->is_declined; round++) {
    const double low = (is_periodic || round >= 0 ? round : lowest) * extent, high = ((is_periodic || round <= 0 ? round : highest) + 1) * extent;
    turn part = *whole;
    if (!narrow(&part.where, axis, first, step, low, high)) continue;
    if (is_periodic) part.shifts[d] = -round * extent;
    else if (round && access[d].rule == END_NUMBER) part.beyond = &b->slots[(int)access[d].value];
    else if (round) part.still |= 1 << d, part.shifts[d] = (round < 0 ? 0 : extent - 1) - first;
    read_turns(b, read, &part, d + 1);
  }
}

fragment *read_operand(binder *b, const operand *bound, const packed_reach *reach, const region *where, int reader) {
  reading read = {bound, reach, reader, NULL, &read.first};
  read_turns(b, &read, &(turn){*where}, 0);
  return read.first;
}
