// Reads one call's graph. Its key tells apart all that the key of pgas/graph/survey.ts does, so one key has one plan.
#include "binding.h"

typedef struct {
  const double *at, *own;
} cursor;

static void mix(uint64_t *hash, double value) {
  uint64_t bits;
  memcpy(&bits, &value, 8);
  *hash = (*hash ^ bits ^ bits >> 32) * 0x9e3779b97f4a7c15u;
  *hash ^= *hash >> 29;
}

static const axis_pick *pick_along(const node *view, double axis) {
  const axis_pick *pick = view->picks;
  while (pick->axis != axis) pick++;
  return pick;
}

static bool is_same_view(const node *a, const node *b) {
  return a->array == b->array && a->axes == b->axes && !memcmp(a->picks, b->picks, (a->axes + a->dropped) * sizeof(axis_pick));
}

static double lowest_of(const axis_pick *pick) { return pick->start + (pick->step < 0 ? (pick->count - 1) * pick->step : 0); }
static double highest_of(const axis_pick *pick) { return pick->start + (pick->step > 0 ? (pick->count - 1) * pick->step : 0); }

static bool are_apart(const axis_pick *a, const axis_pick *b) {
  if (a->count == 0 || b->count == 0) return true;
  if (a->start == b->start) return false;
  if (highest_of(a) < lowest_of(b) || highest_of(b) < lowest_of(a)) return true;
  return (b->count == 1 || fabs(a->step) == fabs(b->step)) && (int64_t)(a->start - b->start) % (int64_t)a->step;
}

static bool may_overlap(const node *a, const node *b) {
  if (a->array != b->array) return a->array->family == b->array->family;
  for (int i = 0; i < a->axes + a->dropped; i++)
    if (are_apart(pick_along(b, a->picks[i].axis), &a->picks[i])) return false;
  return true;
}

static bool have_same_owners(const node *a, const node *b) {
  if (a->array->layout->ownership != b->array->layout->ownership) return false;
  for (int i = 0; i < a->axes + a->dropped; i++) {
    const axis_pick *one = &a->picks[i], *other = pick_along(b, one->axis);
    const int position = i < a->axes ? i : -1, other_position = other - b->picks < b->axes ? other - b->picks : -1;
    const bool differs = one->start != other->start || one->step != other->step || position != other_position;
    if (differs && is_spread_along(a->array->layout, one->axis)) return false;
  }
  return true;
}

static void read_storage(binder *b, cursor *from) {
  const shared_storage *shared = (const shared_storage *)from->at;
  const own_storage *own = (const own_storage *)from->own;
  from->at = (const double *)(shared + 1), from->own = (const double *)(own + 1);
  const packed_layout *layout = ADDRESS(own->layout);
  b->storages[b->storage_count++] = (storage){layout, own->address, own->arena_offset, shared->layout_hash, shared->family, -1};
  mix(&b->key, layout->dtype + 32 * (layout->spread_axes > 0) + 64 * (layout->block_width > 0) + 128 * shared->family);
  mix(&b->extents_key, shared->layout_hash);
}

static void read_array(binder *b, cursor *from, node *view, unsigned count) {
  if ((int)(count / 64) == b->storage_count) read_storage(b, from);
  view->array = &b->storages[count / 64], view->axes = count % 8, view->dropped = count / 8 % 8;
  view->picks = (const axis_pick *)from->at;
  from->at = (const double *)(view->picks + view->axes + view->dropped);
  int spread_axes = 0;
  for (int i = 0; i < view->axes + view->dropped; i++) {
    const axis_pick *pick = &view->picks[i];
    if (i < view->axes) view->shape[i] = pick->count;
    mix(&b->extents_key, pick->axis);
    if (!is_spread_along(view->array->layout, pick->axis)) continue;
    spread_axes |= i < view->axes ? 1 << i : 0;
    mix(&b->extents_key, pick->start), mix(&b->extents_key, pick->step);
  }
  const node *twin = b->nodes;
  while (twin != view && !(twin->array && is_same_view(twin, view))) twin++;
  mix(&b->key, 256 * (twin - b->nodes) + spread_axes);
}

static void broadcast_into(node *whole, const node *input) {
  const int added = input->axes - whole->axes;
  if (added > 0) {
    memmove(whole->shape + added, whole->shape, whole->axes * sizeof(double));
    for (int axis = 0; axis < added; axis++) whole->shape[axis] = 1;
    whole->axes = input->axes;
  }
  for (int back = 1; back <= input->axes; back++)
    if (whole->shape[whole->axes - back] == 1) whole->shape[whole->axes - back] = input->shape[input->axes - back];
}

static int grown_axes(const node *input, const node *whole) {
  int bits = 0;
  for (int back = 1; back <= input->axes; back++)
    bits = 2 * bits + (back > whole->axes || input->shape[input->axes - back] != whole->shape[whole->axes - back]);
  return bits;
}

static const node *read_node(binder *b, cursor *from);

static void read_operation(binder *b, cursor *from, node *own, bool is_map, int count) {
  const node *inputs[count + 1];
  if (!is_map) {
    own->axes = *from->at++;
    for (int axis = 0; axis < own->axes; axis++) own->shape[axis] = *from->at++;
    own->numbers = from->at + 1;
    from->at = own->numbers + (long)*from->at;
    for (const double *number = own->numbers; b->team->size > 1 && number < from->at; number++) mix(&b->extents_key, *number);
  }
  for (int i = 0; i < count; i++) {
    inputs[i] = read_node(b, from);
    if (is_map) broadcast_into(own, inputs[i]);
  }
  for (int i = 0; i < count; i++) mix(&b->key, grown_axes(inputs[i], own));
}

static const node *read_node(binder *b, cursor *from) {
  mix(&b->key, *from->at);
  const unsigned head = *from->at++, kind = head % ENTRY_KINDS, count = head / ENTRY_KINDS;
  if (kind == ENTRY_AGAIN) return &b->nodes[count];
  node *own = &b->nodes[b->node_count++];
  own->axes = 0, own->array = NULL;
  if (kind != ENTRY_ARRAY) mix(&b->key, *from->at++);
  if (kind == ENTRY_ARRAY) read_array(b, from, own, count);
  else if (kind == ENTRY_SCALAR) own->numbers = from->at, from->at += 2;
  else if (kind == ENTRY_OWN_SCALAR) own->numbers = from->own, from->own += 2;
  else read_operation(b, from, own, kind == ENTRY_MAP, count);
  own->size = 1;
  for (int axis = 0; axis < own->axes; axis++) own->size *= own->shape[axis], mix(&b->extents_key, own->shape[axis]);
  mix(&b->key, 4 * own->axes + (own->size > SIZE_SMALL) + (own->size > SIZE_REPLICATED));
  b->is_declined |= own->size > MOST_ELEMENTS;
  return own;
}

bool read_graph(binder *b) {
  const bind_request *request = b->request;
  cursor from = {ADDRESS(request->entries), ADDRESS(request->own_entries)};
  const double *end = from.at + (long)request->length;
  const node *outputs[MOST_NODES];
  int output_count = 0;
  b->node_count = b->storage_count = 0, b->key = b->extents_key = 1;
  mix(&b->key, request->own_key);
  while (from.at < end) {
    const int head = *from.at, kind = head % ENTRY_KINDS;
    if (kind == ENTRY_ROOT || kind == ENTRY_OUTPUT) mix(&b->key, *from.at++);
    if (kind == ENTRY_OUTPUT) outputs[output_count++] = b->outputs[head / ENTRY_KINDS] = read_node(b, &from);
    else if (kind != ENTRY_ROOT) read_node(b, &from);
  }
  for (int i = 0; i < output_count; i++) {
    for (const node *other = b->nodes; other < b->nodes + b->node_count; other++)
      if (other->array && other->array->family == outputs[i]->array->family) mix(&b->key, may_overlap(other, outputs[i]));
    for (int earlier = 0; earlier < i && b->team->size > 1; earlier++) mix(&b->key, have_same_owners(outputs[earlier], outputs[i]));
  }
  mix(&b->extents_key, b->key >> 12);
  return !b->is_declined;
}

bool fill_slots(binder *b) {
  const slot_rule *rules = ITEMS(slot_rule, b->plan->rules);
  double *slots = b->slots;
  for (int place = 0; place < COUNT(b->plan->rules); place++) {
    const int kind = rules[place].kind, second = rules[place].b;
    const long first = rules[place].a;
    if (kind == RULE_CONSTANT) slots[place] = rules[place].a;
    else if (kind == RULE_NUMBER || kind == RULE_VALUE) slots[place] = b->nodes[first].numbers[second];
    else if (kind == RULE_EXTENT) slots[place] = b->nodes[first].shape[second];
    else slots[place] = kind == RULE_SUM ? slots[first] + slots[second] : slots[first] * slots[second];
  }
  const double *guards = ITEMS(double, b->plan->guards);
  for (int i = 0; i < COUNT(b->plan->guards); i++)
    if (slots[(int)guards[2 * i]] != slots[(int)guards[2 * i + 1]]) return false;
  return true;
}
