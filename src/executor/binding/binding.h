// Binds a packed plan to one call's graph, which gives a command list. It writes the commands that pgas/graph/direct/bind.ts
// would, and declines what needs threads, JavaScript or much memory. Begin with steps.c. See src/abi/plans.ts.
#include <math.h>
#include <stdbool.h>
#include <string.h>

#define ADDRESS(number) ((void *)(intptr_t)(number))
#define WORDS_OF(type) (sizeof(type) / sizeof(double))
#define AXES (MOST_AXES + 1)

/** A list of the plan's. */
#define ITEMS(type, list) ((const type *)((const double *)b->plan + (long)(list)))
#define COUNT(list) ((int)ITEMS(double, list)[-1])

enum { MOST_SLOTS = 4096, MOST_SITES = 256, MOST_ARGS = 256, MOST_FRAGMENTS = 1024, MOST_LOCATES = 256, MOST_CONTENTS = 256 };
enum { SCRATCH = 0, DECLINING = 0, READING_OTHERS = 1, FIRST_PLACE = 2 };

typedef struct {
  packed_piece head;
  double low[MOST_AXES], high[MOST_AXES], strides[MOST_AXES];
} piece;

typedef struct {
  const packed_layout *layout;
  double address, arena_offset, layout_hash;
  int family, announced;
} storage;

typedef struct {
  int axes;
  double shape[AXES], size;
  /** Its numbers, or a scalar's two parts. */
  const double *numbers;
  /** Of an array. The picks of its dropped axes follow those of the others. */
  storage *array;
  const axis_pick *picks;
  int dropped;
} node;

typedef struct {
  double low[AXES], high[AXES];
} region;

/** `offset` is where it would be at indices of 0. The strides are those of an operand's axes, or of a loop's. */
typedef struct {
  int memory;
  double offset, strides[AXES];
} strided;

typedef struct fragment {
  strided at;
  region where;
  struct fragment *next;
} fragment;

typedef struct {
  const packed_site *site;
  strided here;
  /** Set if it is spread. */
  const node *view;
} operand;

/** What one rank sends another for a fragment. */
typedef struct {
  int rank;
  bool is_sent;
  const packed_site *site;
  int axes;
  region where;
  strided packed, source;
  double offset_bytes;
} content;

typedef struct {
  bind_request *request;
  list_run *run;
  const packed_team *team;
  const packed_plan *plan;
  bool is_declined;

  node nodes[MOST_NODES];
  storage storages[MOST_NODES];
  const node *outputs[MOST_NODES];
  int node_count, storage_count;
  uint64_t key, extents_key;
  double slots[MOST_SLOTS];
  /** The elements of the call's steps so far. */
  double heat;

  /** The list. */
  double *words, *doubles, *addresses, *lengths;
  long word_count, double_count, room_used;
  int memory_count;

  /** The axes of the step that is being bound. */
  int axes;
  operand operands[MOST_SITES];
  fragment fragments[MOST_FRAGMENTS];
  int fragment_count;

  /** Among ranks. */
  double hash;
  int steps, announcement, announced_count, locate_count, content_count;
  locate_command locates[MOST_LOCATES];
  content contents[MOST_CONTENTS];
  double parcel_bytes[2][MOST_RANKS];
} binder;

static inline const piece *piece_of(const packed_layout *layout, int rank) { return (const piece *)(layout + 1) + rank; }
static inline bool is_spread_along(const packed_layout *layout, double axis) { return (int)layout->spread_axes >> (int)axis & 1; }
static inline int number_bytes_of(const packed_site *site) { return ELEMENT_BYTES[(int)site->element]; }

// graph.c
/** Reads the request's graph and finds its keys. Gives false if it is too large. */
bool read_graph(binder *b);
/** Fills the slots for a plan, and gives whether its guards hold. */
bool fill_slots(binder *b);

// commands.c
void *add_command(binder *b, int kind, long words);
long add_doubles(binder *b, int count);
int add_memory(binder *b, double address, int element, double length);
int add_buffer(binder *b, int element, double length);
void add_unary(binder *b, int kind, double subject);
/** Lays a region's items side by side, leaving out the axes that have no bit in `followed`. Gives their length in numbers. */
double pack_region(const binder *b, const region *where, int followed, int parts, strided *packed);
void add_copy(binder *b, const packed_site *site, const region *where, const strided *to, const strided *from);
/** `args` are the fragments of the result and of the two factors. */
void add_product(binder *b, const packed_site *result, const region *whole, fragment **args);
void add_loop(binder *b, const loop_variant *variant, bool uses_indices, const region *whole, fragment **args, int count);

// access.c
void strided_in(const node *view, const piece *part, int memory, strided *result);
fragment *new_fragment(binder *b);
/** Where an output is for each index of the loop. */
void place_of_written(const binder *b, const operand *bound, const packed_reach *reach, strided *result);
/** Narrows a region to the indices for which the access reaches what a rank holds. Gives false if there are none. */
bool narrow_to_rank(const binder *b, const node *view, int rank, const packed_reach *reach, region *where);
bool narrow_to_even_share(const binder *b, int unsplit, int rank, region *where);
/** Gives fragments that cover the region. With another rank as the reader, it sends what that needs of this one's instead. */
fragment *read_operand(binder *b, const operand *bound, const packed_reach *reach, const region *where, int reader);

// ranks.c
void begin_among_ranks(binder *b);
void announce(binder *b, storage *array);
/** Another rank's piece, in place. If `entry` is an address, the double there gains the piece's own. */
void reach_piece(binder *b, const operand *bound, int rank, double entry, strided *result);
/** Adds to a parcel: to the one for a rank if there is a source, and otherwise to the one from it. */
void add_content(binder *b, int rank, const packed_site *site, const region *where, int followed, const strided *source, strided *packed);
void add_meeting(binder *b, int memory, double length, int merge, bool are_integers, double only_if);
void await_readers(binder *b);
void finish_among_ranks(binder *b);

// executor.c
void run_list(list_run *run);
