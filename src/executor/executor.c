// Runs a command list, until it ends or comes to something that JavaScript must do. See src/abi/commands.ts.
#include "../transport/route.h"
#include <math.h>
#include <stdbool.h>
#include <string.h>

#define ADDRESS(number) ((void *)(intptr_t)(number))

enum { MOST_POSTED = 64 };

typedef struct {
  list_run *run;
  double *commands, *addresses;
  const double *lengths;
  /** The receives that it has passed. Their messages come before any others on their routes. */
  message_command *posted[MOST_POSTED];
  int posted_count;
} executor;

static bool fail(executor *x, int trouble) { return x->run->trouble = trouble, false; }
static char *start_of(const executor *x, double memory) { return ADDRESS(x->addresses[(int)memory]); }

static bool is_inside(const executor *x, double memory, double low, double high) {
  return low >= 0 && high < x->lengths[(int)memory];
}

static bool tile_is_inside(const executor *x, const double *tile, int axes, int args) {
  const tile_axis *along = (const tile_axis *)tile;
  for (const double *arg = tile + AXIS_FIELDS * axes; args-- > 0; arg += 2 + axes) {
    double low = arg[1], high = low;
    for (int axis = 0; axis < axes; axis++) {
      const double span = arg[2 + axis] * (along[axis].count - 1);
      *(span < 0 ? &low : &high) += span;
    }
    if (!is_inside(x, arg[0], low, high)) return false;
  }
  return true;
}

static bool run_loop(executor *x, const loop_command *loop) {
  const double *tiles = (const double *)(loop + 1);
  const int axes = loop->axes, args = loop->args, width = AXIS_FIELDS * axes + args * (2 + axes);
  for (long tile = 0; tile < loop->tiles; tile++)
    if (!tile_is_inside(x, tiles + tile * width, axes, args)) return fail(x, TROUBLE_OUT_OF_BOUNDS);
  if (!loop->code) return false;
  if (loop->is_program) return interpret_tiles(tiles, loop->tiles, x->addresses, ADDRESS(loop->code)) || fail(x, TROUBLE_OUT_OF_MEMORY);
  ((loop_kernel *)ADDRESS(loop->code))(tiles, loop->tiles, x->addresses);
  return true;
}

static void copy_items(char *to, const char *from, const copy_dim *dim, int dims, long number_bytes, long item_bytes) {
  if (dims == 0) return (void)memcpy(to, from, item_bytes);
  const long count = dim->count, to_step = dim->dst * number_bytes, from_step = dim->src * number_bytes;
#define EACH_ITEM(statement) for (long i = 0; i < count; i++, to += to_step, from += from_step) statement
  if (dims > 1) EACH_ITEM(copy_items(to, from, dim + 1, dims - 1, number_bytes, item_bytes));
  else if (to_step == item_bytes && from_step == item_bytes) memcpy(to, from, count * item_bytes);
  else if (item_bytes == 8 && to_step == 8 && from_step == 0) {
    uint64_t value;
    memcpy(&value, from, 8);
    for (long i = 0; i < count; i++) ((uint64_t *)to)[i] = value;
  } else if (item_bytes == 8 && to_step == 8 && from_step == -8) {
    for (long i = 0; i < count; i++) memcpy(to + 8 * i, from - 8 * i, 8);
  } else if (item_bytes == 4) EACH_ITEM(memcpy(to, from, 4));
  else if (item_bytes == 8) EACH_ITEM(memcpy(to, from, 8));
  else if (item_bytes == 16) EACH_ITEM(memcpy(to, from, 16));
  else EACH_ITEM(memcpy(to, from, item_bytes));
}

static bool run_copy(executor *x, const copy_command *copy) {
  const copy_dim *dims = (const copy_dim *)(copy + 1);
  double dst[] = {copy->dst_at, copy->dst_at + copy->parts - 1}, src[] = {copy->src_at, copy->src_at + copy->parts - 1};
  for (int d = 0; d < copy->dims; d++) {
    dst[dims[d].dst > 0] += dims[d].dst * (dims[d].count - 1);
    src[dims[d].src > 0] += dims[d].src * (dims[d].count - 1);
  }
  if (!is_inside(x, copy->dst, dst[0], dst[1]) || !is_inside(x, copy->src, src[0], src[1])) return fail(x, TROUBLE_OUT_OF_BOUNDS);
  if (copy->is_threaded) return false;
  const long bytes = copy->number_bytes;
  char *to = start_of(x, copy->dst) + (long)copy->dst_at * bytes;
  copy_items(to, start_of(x, copy->src) + (long)copy->src_at * bytes, dims, copy->dims, bytes, bytes * copy->parts);
  return true;
}

static bool run_product(executor *x, const product_command *command) {
  struct {
    double kind;
    product_request head;
    product_side sides[3];
  } request = {ALGEBRA_PRODUCT};
  memcpy(&request.head, command + 1, sizeof request - sizeof request.kind);
  const product_request *head = &request.head;
  const double memories[] = {command->c, command->a, command->b}, item_bytes = ELEMENT_BYTES[(int)head->type];
  const double number_bytes = head->type == C64 || head->type == C128 ? item_bytes / 2 : item_bytes;
  const double counts[][2] = {{head->rows, head->columns}, {head->rows, head->depth}, {head->depth, head->columns}};
  for (int i = 0; i < 3; i++) {
    product_side *side = &request.sides[i];
    const double spans[] = {side->layer_stride * (head->layers - 1), side->row_stride * (counts[i][0] - 1), side->column_stride * (counts[i][1] - 1)};
    double ends[] = {side->at, side->at + item_bytes - 1};
    for (int d = 0; d < 3; d++) ends[spans[d] > 0] += spans[d];
    if (!is_inside(x, memories[i], ends[0], ends[1] / number_bytes)) return fail(x, TROUBLE_OUT_OF_BOUNDS);
    side->at += x->addresses[(int)memories[i]];
  }
  return chosen_algebra(&request.kind);
}

static void run_sweep(const sweep_command *s) {
  for (double i = 0; i < s->count; i++)
    run_kernels(ADDRESS(s->program), s->src + i * s->src_step, s->dst + i * s->dst_step, s->index + i * s->index_step);
}

static void locate(executor *x, const locate_command *where) {
  const double start = where->arena + *(const double *)ADDRESS(where->announced);
  x->addresses[(int)where->memory] = start;
  if (where->entry) *(double *)ADDRESS(where->entry) += start / where->number_bytes;
}

static record record_of(const executor *x, message_command *message) {
  return (record){(char *)(message + 1), message->head_bytes, start_of(x, message->memory), message->bytes};
}

static bool complete_receive(executor *x, message_command *message) {
  if (message->is_done) return true;
  route *way = ADDRESS(message->route);
  const record expected = record_of(x, message);
  const char *body = x->run->patience ? await_record(x->run, way, expected) : NULL;
  if (!body) return false;
  memcpy((char *)expected.body, body, expected.body_bytes);
  take_record(way, expected);
  return message->is_done = true;
}

// NaN wins, and −0 is below 0.
static double merge_doubles(int merge, double a, double b) {
  if (merge == MERGE_SUM || merge == MERGE_PRODUCT) return merge == MERGE_SUM ? a + b : a * b;
  if (a == 0 && b == 0) return !signbit(a) == (merge == MERGE_MIN) ? b : a;
  return (merge == MERGE_MIN ? b < a : b > a) || b != b ? b : a;
}

static int64_t merge_integers(int merge, int64_t a, int64_t b) {
  return merge == MERGE_SUM ? (int64_t)((uint64_t)a + b) : (merge == MERGE_MIN ? b < a : b > a) ? b : a;
}

static void merge_pivots(long length, double *into, const double *lower, const double *higher) {
  const pivot_candidate a = *(const pivot_candidate *)lower, b = *(const pivot_candidate *)higher;
  const bool is_lower = a.size == b.size ? a.index < b.index : a.size > b.size || a.size != a.size;
  const long top = (length + sizeof a / 8) / 2;
  memmove(into, is_lower ? lower : higher, 8 * top);
  memmove(into + top, (a.has_top ? lower : higher) + top, 8 * (length - top));
  ((pivot_candidate *)into)->has_top = a.has_top || b.has_top;
}

static void merge_values(const meet_command *meet, void *into, const void *lower, const void *higher) {
  const long length = meet->length;
  const int merge = meet->merge;
  if (merge == MERGE_FIRST_FAULT) memmove(into, *(const double *)lower ? lower : higher, 8 * length);
  else if (merge == MERGE_PIVOT) merge_pivots(length, into, lower, higher);
  else if (meet->are_integers)
    for (long i = 0; i < length; i++) ((int64_t *)into)[i] = merge_integers(merge, ((const int64_t *)lower)[i], ((const int64_t *)higher)[i]);
  else
    for (long i = 0; i < length; i++) ((double *)into)[i] = merge_doubles(merge, ((const double *)lower)[i], ((const double *)higher)[i]);
}

static bool take_part(executor *x, meet_command *meet, const meet_step *step) {
  route *way = ADDRESS(step->route);
  char *own = start_of(x, meet->memory);
  const record message = {(char *)(meet + 1), meet->head_bytes, own, 8 * meet->length};
  if (step->action == ACTION_SEND) return send_record(x->run, way, message, false);
  for (int i = 0; i < x->posted_count; i++)
    if (x->posted[i]->route == step->route && !complete_receive(x, x->posted[i])) return false;
  const char *theirs = await_record(x->run, way, message);
  if (!theirs) return false;
  if (step->action == ACTION_TAKE) memcpy(own, theirs, message.body_bytes);
  else if (step->action == ACTION_MERGE_LOWER) merge_values(meet, own, theirs, own);
  else merge_values(meet, own, own, theirs);
  take_record(way, message);
  return true;
}

static bool run_meeting(executor *x, meet_command *meet) {
  if (meet->only_if && !*(const double *)ADDRESS(meet->only_if)) return true;
  const meet_step *schedule = ADDRESS(meet->schedule);
  for (; meet->made < meet->steps; meet->made++) {
    const meet_step *step = &schedule[(int)meet->made];
    if (!x->run->patience || x->run->trouble || (step->action != ACTION_SKIP && !take_part(x, meet, step))) return false;
  }
  return true;
}

static bool run_command(executor *x, void *at) {
  message_command *message = at;
  const unary_command *unary = at;
  switch ((int)((command *)at)->kind) {
    case KIND_LOOP: return run_loop(x, at);
    case KIND_COPY: return run_copy(x, at);
    case KIND_PRODUCT: return run_product(x, at);
    case KIND_SWEEP: return run_sweep(at), true;
    case KIND_ALGEBRA: return chosen_algebra((const double *)((command *)at + 1));
    case KIND_MEET: return run_meeting(x, at);
    case KIND_LOCATE: return locate(x, at), true;
    case KIND_SEND: return x->run->patience && send_record(x->run, ADDRESS(message->route), record_of(x, message), message->more_follows);
    case KIND_RECEIVE:
      if (x->posted_count < MOST_POSTED) x->posted[x->posted_count++] = message;
      return true;
    case KIND_WAIT: return complete_receive(x, (message_command *)(x->commands + (long)unary->subject));
    case KIND_STOP_IF: return !*(const double *)ADDRESS(unary->subject);
    default: return false;
  }
}

void run_list(list_run *run) {
  executor x;
  x.run = run, x.commands = ADDRESS(run->commands), x.addresses = ADDRESS(run->addresses), x.lengths = ADDRESS(run->lengths);
  x.posted_count = 0;
  double *at = x.commands + (long)run->at;
  while (!run->trouble && run_command(&x, at)) at = x.commands + (long)((command *)at)->next;
  run->at = at - x.commands;
}

static napi_value execute(napi_env env, napi_callback_info info) {
  list_run *run;
  napi_get_cb_info(env, info, NULL, NULL, NULL, (void **)&run);
  run_list(run);
  return NULL;
}

// executorOf(run) gives a function that does the run at that address. Reading an argument would cost a tenth of a statement.
static napi_value executor_of(napi_env env, napi_callback_info info) {
  double run;
  read_numbers(env, info, 1, &run);
  napi_value function;
  napi_create_function(env, "execute", NAPI_AUTO_LENGTH, execute, ADDRESS(run), &function);
  return function;
}

void define_executor(napi_env env, napi_value exports) {
  napi_define_properties(env, exports, 1, &(napi_property_descriptor){.utf8name = "executorOf", .method = executor_of});
}
