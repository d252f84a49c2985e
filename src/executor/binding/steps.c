// Finds the plan of a call, binds each of its steps, and runs the list.
#include "binding.h"
#include <stdlib.h>
#include <time.h>

static const packed_site *site_at(const binder *b, double place) { return ITEMS(packed_site, b->plan->sites) + (int)place; }

static void bind_view(binder *b, operand *bound, const node *view) {
  const piece *own = piece_of(view->array->layout, b->team->rank);
  strided_in(view, own, add_memory(b, view->array->address, bound->site->element, own->head.length), &bound->here);
  if (view->array->layout->spread_axes) bound->view = view;
  if (bound->view && bound->site->root < 0) announce(b, view->array);
}

static const operand *operand_of(binder *b, double place) {
  operand *bound = &b->operands[(int)place];
  if (bound->site) return bound;
  const packed_site *site = bound->site = site_at(b, place);
  const node *own = &b->nodes[(int)site->node];
  bound->view = NULL;
  const bool is_array = site->root >= 0 || site->kind == SITE_GIVEN;
  if (is_array) bind_view(b, bound, site->root >= 0 ? b->outputs[(int)site->root] : own);
  if (is_array && !site->is_reshaped) return bound;
  double length = site->parts;
  for (int axis = own->axes - 1; axis >= 0; axis--) bound->here.strides[axis] = length, length *= own->shape[axis];
  if (is_array) return bound;
  bound->here.offset = 0;
  bound->here.memory = own->axes ? add_buffer(b, site->element, length) : add_memory(b, b->addresses[SCRATCH] + 8 * site->place, site->element, length);
  return bound;
}

/** Gives whether the step has any indices. An extent of 0 becomes 1. */
static bool take_indices(binder *b, const packed_step *step, region *whole) {
  bool has_any = true;
  b->axes = COUNT(step->extents);
  for (int axis = 0; axis < b->axes; axis++) {
    whole->low[axis] = COUNT(step->starts) ? b->slots[(int)ITEMS(double, step->starts)[axis]] : 0;
    whole->high[axis] = b->slots[(int)ITEMS(double, step->extents)[axis]];
    if (whole->high[axis] == 0) has_any = false, whole->high[axis] = 1;
  }
  return has_any;
}

static bool narrow_to_share(binder *b, const packed_step *step, int rank, region *where) {
  if (step->run_by == RUN_BY_ALL) return true;
  const packed_reach *anchor = ITEMS(packed_reach, step->anchor);
  const node *view = COUNT(step->anchor) ? operand_of(b, anchor->site)->view : NULL;
  if (!view) return step->run_by == RUN_BY_OWNERS || narrow_to_even_share(b, step->unsplit, rank, where);
  const packed_layout *layout = view->array->layout;
  if (step->run_by == RUN_BY_SPLIT) {
    const bool is_even = layout->replicas == 1 && 2 * view->size >= layout->elements;
    if (!is_even && b->team->is_in_place) return narrow_to_even_share(b, step->unsplit, rank, where);
    if (piece_of(layout, rank)->head.replica_shift) return false;
  }
  return narrow_to_rank(b, view, rank, anchor, where);
}

static bool has_work(binder *b, int rank) {
  const packed_step *steps = ITEMS(packed_step, b->plan->steps);
  const int count = COUNT(b->plan->steps), axes = b->axes;
  bool found = b->team->size == 1 || b->plan->needs_all_ranks || (count == 1 && steps->run_by == RUN_BY_OWNERS);
  for (const packed_step *step = steps; !found && step < steps + count; step++) {
    region where;
    take_indices(b, step, &where);
    found = step->run_by == RUN_BY_OWNERS && narrow_to_share(b, step, rank, &where);
  }
  b->axes = axes;
  return found;
}

static void start_sum(binder *b, const packed_step *step, const packed_reach *output, region where) {
  const operand *bound = operand_of(b, output->site);
  if (b->nodes[(int)bound->site->node].size == 0) return;
  if (!output->is_merged && !narrow_to_share(b, step, b->team->rank, &where)) return;
  const long at = add_doubles(b, 2);
  const bool is_min = output->operation == MERGE_MIN;
  b->doubles[at] = b->doubles[at + 1] = 0;
  if (output->operation != MERGE_SUM && bound->site->element == I64) memcpy(b->doubles + at, &(int64_t){is_min ? INT64_MAX : INT64_MIN}, 8);
  else if (output->operation != MERGE_SUM) b->doubles[at] = is_min ? INFINITY : -INFINITY;
  strided to;
  place_of_written(b, bound, output, &to);
  add_copy(b, bound->site, &where, &to, &(strided){add_memory(b, b->addresses[SCRATCH] + 8 * at, bound->site->element, 2)});
}

static double setting_of(binder *b, const packed_step *step, const packed_argument *setting) {
  const int kind = setting->kind, from = setting->from;
  if (kind == SETTING_SLOT) return b->slots[from];
  if (kind <= SETTING_LOW) return b->nodes[from].numbers[kind == SETTING_IMAGINARY || kind == SETTING_LOW];
  const computed_operand *computed = ITEMS(computed_operand, step->computed) + from;
  const node *own = &b->nodes[(int)site_at(b, computed->site)->node];
  if (kind == SETTING_EXTENT) return own->shape[(int)setting->axis];
  const axis_pick *pick = &own->picks[(int)computed->across];
  return (kind == SETTING_SCALE ? pick->step : pick->start + own->array->layout->block_offset + 0.5) / own->array->layout->block_width;
}

static bool holds_dropped_axes(const node *view, const piece *part) {
  for (const axis_pick *pick = view->picks + view->axes; pick < view->picks + view->axes + view->dropped; pick++)
    if (pick->start < part->low[(int)pick->axis] || pick->start >= part->high[(int)pick->axis]) return false;
  return true;
}

/** Where a kernel finds an operand that it reaches at computed subscripts. Gives the place of its table of owners. */
static long find_origin(binder *b, const computed_operand *computed, strided *origin) {
  const operand *bound = operand_of(b, computed->site);
  *origin = bound->here;
  if (!bound->view) return 0;
  const packed_layout *layout = bound->view->array->layout;
  const long table = computed->across < 0 ? 0 : add_doubles(b, b->team->size);
  for (int rank = 0; rank < b->team->size; rank++) {
    const piece *part = piece_of(layout, rank);
    const long at = table + part->head.block;
    if (part->head.is_empty || part->head.replica_shift != piece_of(layout, b->team->rank)->head.replica_shift) continue;
    if (computed->across < 0 && !holds_dropped_axes(bound->view, part)) continue;
    if (rank != b->team->rank) reach_piece(b, bound, rank, computed->across < 0 ? 0 : b->addresses[SCRATCH] + 8 * at, origin);
    else *origin = bound->here;
    if (computed->across < 0) return 0;
    b->doubles[at] = origin->offset + (rank == b->team->rank ? bound->view->array->address / number_bytes_of(bound->site) : 0);
  }
  if (computed->across >= 0) origin->memory = add_memory(b, 0, bound->site->element, INFINITY), origin->offset = 0;
  return table;
}

static fragment *standing_at(binder *b, int memory, double offset) {
  fragment *made = new_fragment(b);
  made->at = (strided){memory, offset};
  return made;
}

static double count_in(const binder *b, const region *where) {
  double count = 1;
  for (int axis = 0; axis < b->axes; axis++) count *= where->high[axis] - where->low[axis];
  return count;
}

/** Gives false if the variant that suits the call is missing. */
static bool add_kernel(binder *b, const packed_step *step, const region *whole, const region *where, fragment **sources, fragment **stored) {
  const int count = COUNT(step->args), last = b->axes - 1;
  const long settings = add_doubles(b, COUNT(step->settings) + 1);
  long tables[COUNT(step->computed) + 1];
  strided origins[COUNT(step->computed) + 1];
  fragment *args[MOST_ARGS];
  for (int i = 0; i < COUNT(step->settings); i++) b->doubles[settings + i] = setting_of(b, step, ITEMS(packed_argument, step->settings) + i);
  for (int i = 0; i < COUNT(step->computed); i++) tables[i] = find_origin(b, ITEMS(computed_operand, step->computed) + i, &origins[i]);
  for (int i = 0; i < count; i++) {
    const packed_argument *arg = ITEMS(packed_argument, step->args) + i;
    const int kind = arg->kind, from = arg->from;
    if (kind == ARGUMENT_READ || kind == ARGUMENT_WRITTEN) args[i] = (kind == ARGUMENT_READ ? sources : stored)[from];
    else if (kind == ARGUMENT_ORIGIN) args[i] = standing_at(b, origins[from].memory, origins[from].offset);
    else if (kind == ARGUMENT_OWNERS) args[i] = standing_at(b, SCRATCH, tables[from]);
    else if (kind != ARGUMENT_PITCH) args[i] = standing_at(b, SCRATCH, kind == ARGUMENT_FAULT ? step->fault : settings);
    else {
      args[i] = standing_at(b, SCRATCH, add_doubles(b, 1));
      b->doubles[(long)args[i]->at.offset] = origins[from].strides[(int)arg->axis];
    }
  }

  int longest = last;
  for (int axis = last; axis >= 0 && whole->high[last] < SHORTEST_ROW; axis--)
    if (whole->high[axis] > whole->high[longest]) longest = axis;
  const double share = count_in(b, whole) / (step->run_by == RUN_BY_ALL ? 1 : b->team->size), work = count_in(b, where) * step->weight;
  const bool is_compiled = share * step->weight >= LEAST_COMPILED || *(const double *)ADDRESS(b->plan->heat) >= HOT_ELEMENTS;
  const loop_variant *variant = ITEMS(loop_variant, step->variants) + is_compiled + (step->keeps_axes ? 2 * (longest + 1) : 0);
  const bool has_units = step->has_totals ? work > MOST_TOTALLED : work * BYTES_AN_ARGUMENT * count >= b->request->threaded_bytes;
  b->is_declined |= has_units;
  add_loop(b, variant, step->uses_indices || (step->keeps_axes && longest != last), where, args, count);
  return variant->code;
}

/** Leaves in `stored` where it has put each output. */
static bool add_work(binder *b, const packed_step *step, const region *whole, const region *where, fragment **stored) {
  const packed_reach *outputs = ITEMS(packed_reach, step->outputs), *reads = ITEMS(packed_reach, step->reads);
  fragment *sources[MOST_ARGS];
  for (int i = 0; i < COUNT(step->outputs); i++) {
    const operand *bound = operand_of(b, outputs[i].site);
    strided target;
    place_of_written(b, bound, &outputs[i], &target);
    (stored[i] = new_fragment(b))->at = target;
    if (!step->is_redirected || bound->site->kind != SITE_TARGET) continue;
    stored[i]->at.memory = add_buffer(b, bound->site->element, pack_region(b, where, -1, bound->site->parts, &stored[i]->at));
    if (step->assigns_in_part) add_copy(b, bound->site, where, &stored[i]->at, &target);
  }
  for (int i = 0; i < COUNT(step->reads); i++) sources[i] = read_operand(b, operand_of(b, reads[i].site), &reads[i], where, b->team->rank);
  if (COUNT(step->variants)) return add_kernel(b, step, whole, where, sources, stored);
  if (COUNT(step->reads) == 2) return add_product(b, site_at(b, outputs->site), where, (fragment *[]){stored[0], sources[0], sources[1]}), true;
  for (const fragment *one = sources[0]; one; one = one->next) add_copy(b, site_at(b, outputs->site), &one->where, &stored[0]->at, &one->at);
  return true;
}

static void serve_others(binder *b, const packed_step *step, const region *whole) {
  const packed_reach *reads = ITEMS(packed_reach, step->reads);
  for (int rank = 0; rank < b->team->size; rank++) {
    region where = *whole;
    if (rank == b->team->rank || !has_work(b, rank) || !narrow_to_share(b, step, rank, &where)) continue;
    for (int i = 0; i < COUNT(step->reads); i++)
      if (site_at(b, reads[i].site)->is_spread) read_operand(b, operand_of(b, reads[i].site), &reads[i], &where, rank);
  }
}

static void add_wait(binder *b, int wait) {
  if (wait == WAIT_ALL) add_meeting(b, SCRATCH, 0, MERGE_SUM, false, 0);
  else if (wait == WAIT_READERS) await_readers(b);
}

static void merge_findings(binder *b, const packed_step *step) {
  const packed_reach *outputs = ITEMS(packed_reach, step->outputs);
  for (const packed_reach *output = outputs; output < outputs + COUNT(step->outputs); output++) {
    const operand *bound = output->is_merged ? operand_of(b, output->site) : NULL;
    if (bound) add_meeting(b, bound->here.memory, b->lengths[bound->here.memory], output->operation, bound->site->element == I64, 0);
  }
  if (step->fault < 0) return;
  const double fault = b->addresses[SCRATCH] + 8 * step->fault;
  b->doubles[(int)step->fault] = b->doubles[(int)step->fault + 1] = 0;
  add_meeting(b, add_memory(b, fault, F64, 2), 2, MERGE_FIRST_FAULT, false, 0);
  add_unary(b, KIND_STOP_IF, fault);
}

static bool add_step(binder *b, const packed_step *step, bool works) {
  const packed_reach *outputs = ITEMS(packed_reach, step->outputs);
  fragment *stored[MOST_ARGS];
  region whole;
  const bool has_indices = take_indices(b, step, &whole);
  region where = whole;
  b->fragment_count = 0;
  b->heat += has_indices ? count_in(b, &whole) : 0;
  add_wait(b, step->waits_for);
  for (int i = 0; works && i < COUNT(step->outputs); i++)
    if (outputs[i].operation >= 0) start_sum(b, step, &outputs[i], whole);
  if (has_indices && !b->team->is_in_place) serve_others(b, step, &whole);
  works = works && has_indices && narrow_to_share(b, step, b->team->rank, &where);
  if (works && !add_work(b, step, &whole, &where, stored)) return false;
  merge_findings(b, step);
  if (!step->is_redirected) return true;
  if (step->fault < 0) await_readers(b);
  for (int i = 0; works && i < COUNT(step->outputs); i++) {
    const operand *bound = operand_of(b, outputs[i].site);
    strided target;
    place_of_written(b, bound, &outputs[i], &target);
    if (bound->site->kind == SITE_TARGET) add_copy(b, bound->site, &where, &target, &stored[i]->at);
  }
  return true;
}

static bool add_steps(binder *b) {
  const packed_site *sites = ITEMS(packed_site, b->plan->sites);
  const bool is_alone = b->team->size == 1;
  b->words = ADDRESS(b->run->commands), b->addresses = ADDRESS(b->run->addresses), b->lengths = ADDRESS(b->run->lengths);
  b->doubles = ADDRESS(b->addresses[SCRATCH]);
  b->word_count = b->room_used = b->run->at = b->heat = 0, b->double_count = b->plan->fixed_doubles, b->memory_count = SCRATCH + 1;
  for (int i = 0; i < COUNT(b->plan->sites); i++) b->operands[i].site = NULL;
  if (!is_alone) begin_among_ranks(b);
  for (int i = 0; !is_alone && i < COUNT(b->plan->sites); i++)
    if (sites[i].is_spread && sites[i].kind == SITE_GIVEN) operand_of(b, i);
  const bool works = has_work(b, b->team->rank);
  for (int i = 0; i < COUNT(b->plan->steps) && !b->is_declined; i++)
    if (!add_step(b, ITEMS(packed_step, b->plan->steps) + i, works)) return b->is_declined;
  add_wait(b, b->plan->ends_after);
  add_command(b, KIND_END, WORDS_OF(command));
  if (!is_alone) finish_among_ranks(b);
  return true;
}

static int bind_and_run(binder *b) {
  bind_request *request = b->request;
  b->run = ADDRESS(request->run), b->team = ADDRESS(request->team), b->is_declined = false;
  if (!read_graph(b)) return BOUND_DECLINED;
  request->key = (b->key >> 12) + 1, request->extents_key = b->extents_key >> 12;
  if (request->only_surveys) return BOUND_SURVEYED;

  const double *table = ADDRESS(b->team->plans);
  const long mask = (long)b->team->plan_slots - 1;
  long slot = (int64_t)request->key & mask;
  while (table[2 * slot] && table[2 * slot] != request->key) slot = (slot + 1) & mask;
  if (!table[2 * slot]) return BOUND_MISSING;
  if (!(b->plan = ADDRESS(table[2 * slot + 1]))) return BOUND_DECLINED;
  while (!fill_slots(b))
    if (!(b->plan = ADDRESS(b->plan->next))) return BOUND_MISSING;
  if (!add_steps(b)) return BOUND_MISSING;
  if (b->is_declined) return BOUND_DECLINED;
  request->plan = b->plan->id;
  *(double *)ADDRESS(b->plan->heat) += b->heat;
  run_list(b->run);
  return b->words[(long)b->run->at] == KIND_END && !b->run->trouble ? BOUND_DONE : BOUND_STOPPED;
}

/** It changes every few milliseconds, and costs far less than the time. */
static double coarse_clock(void) {
  struct timespec now = {0, 0};
#ifdef CLOCK_MONOTONIC_COARSE
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#endif
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

static napi_value serve_request(napi_env env, napi_callback_info info) {
  binder *b;
  napi_get_cb_info(env, info, NULL, NULL, NULL, (void **)&b);
  b->request->outcome = bind_and_run(b);
  b->request->tick = coarse_clock();
  return NULL;
}

// binderOf(request) gives a function that serves the request at that address, or nothing if there is no memory for one.
static napi_value binder_of(napi_env env, napi_callback_info info) {
  double request;
  read_numbers(env, info, 1, &request);
  binder *b = calloc(1, sizeof *b);
  if (!b) return NULL;
  b->request = ADDRESS(request);
  napi_value function;
  napi_create_function(env, "bind", NAPI_AUTO_LENGTH, serve_request, b, &function);
  return function;
}

void define_binder(napi_env env, napi_value exports) {
  napi_define_properties(env, exports, 1, &(napi_property_descriptor){.utf8name = "binderOf", .method = binder_of});
}
