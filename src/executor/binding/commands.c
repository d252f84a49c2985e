// Writes the commands that compute and copy, as src/executor/loops.ts does. What has no room declines the call, and is
// then written over something else.
#include "binding.h"


static double *extend(binder *b, long count) {
  if (b->word_count + count > b->request->most_words) b->is_declined = true, b->word_count = 0;
  b->word_count += count;
  return b->words + b->word_count - count;
}

void *add_command(binder *b, int kind, long words) {
  command *head = (command *)extend(b, words);
  head->kind = kind, head->next = b->word_count;
  return head;
}

void add_unary(binder *b, int kind, double subject) {
  ((unary_command *)add_command(b, kind, WORDS_OF(unary_command)))->subject = subject;
}

long add_doubles(binder *b, int count) {
  if (b->double_count + count > b->request->scratch_doubles) b->is_declined = true, b->double_count = 0;
  b->double_count += count;
  return b->double_count - count;
}

int add_memory(binder *b, double address, int element, double length) {
  if (b->memory_count == b->request->most_memories) b->is_declined = true, b->memory_count--;
  const int id = b->memory_count++;
  b->addresses[id] = address, b->lengths[id] = length;
  ((uint8_t *)ADDRESS(b->request->elements))[id] = element;
  return id;
}

int add_buffer(binder *b, int element, double length) {
  const double address = b->request->room + b->room_used;
  b->room_used += ((long)length * ELEMENT_BYTES[element] + 63) & -64;
  b->is_declined |= b->room_used > b->request->room_bytes;
  return add_memory(b, address, element, length);
}

double pack_region(const binder *b, const region *where, int followed, int parts, strided *packed) {
  double length = parts;
  packed->offset = 0;
  for (int axis = b->axes - 1; axis >= 0; axis--) {
    packed->strides[axis] = followed >> axis & 1 ? length : 0;
    packed->offset -= where->low[axis] * packed->strides[axis];
    if (followed >> axis & 1) length *= where->high[axis] - where->low[axis];
  }
  return length;
}

void add_copy(binder *b, const packed_site *site, const region *where, const strided *to, const strided *from) {
  copy_command *copy = add_command(b, KIND_COPY, WORDS_OF(copy_command) + b->axes * WORDS_OF(copy_dim));
  copy_dim *dims = (copy_dim *)(copy + 1);
  double items = 1;
  int count = 0;
  copy->dst = to->memory, copy->dst_at = to->offset, copy->src = from->memory, copy->src_at = from->offset;
  for (int axis = 0; axis < b->axes; axis++) {
    copy_dim dim = {where->high[axis] - where->low[axis], to->strides[axis], from->strides[axis]};
    copy->dst_at += where->low[axis] * dim.dst, copy->src_at += where->low[axis] * dim.src;
    if (dim.count == 1 || dim.dst == 0) continue;
    items *= dim.count;
    if (count && dims[count - 1].dst == dim.count * dim.dst && dims[count - 1].src == dim.count * dim.src) dim.count *= dims[--count].count;
    dims[count++] = dim;
  }
  const bool is_strided = count > 1 && (dims[count - 1].dst != site->parts || (dims[count - 1].src != site->parts && dims[count - 1].src));
  copy->number_bytes = number_bytes_of(site), copy->parts = site->parts, copy->dims = count;
  const double bytes = items * site->parts * copy->number_bytes;
  copy->is_threaded = is_strided ? bytes >= LONGEST_STRIDED_COPY : bytes >= LONGEST_CONTIGUOUS_COPY && isfinite(b->request->threaded_bytes);
}

typedef struct {
  /** Set for a product. */
  const packed_site *result;
  fragment **args;
  const strided *chosen[MOST_ARGS];
  int count, tiles;
  bool uses_indices;
} tiling;

static bool runs_on(const tiling *cut, int outer, int last, double count) {
  for (int arg = 0; arg < cut->count; arg++)
    if (cut->chosen[arg]->strides[outer] != cut->chosen[arg]->strides[last] * count) return false;
  return true;
}

static void write_tile(binder *b, tiling *cut, const region *where) {
  const int rank = b->axes, axes = rank ? rank : 1;
  tile_axis *along = (tile_axis *)extend(b, AXIS_FIELDS * axes + cut->count * (2 + axes));
  along[0] = (tile_axis){1, 0, 1, 0, 1};
  for (int axis = 0; axis < rank; axis++) along[axis] = (tile_axis){where->high[axis] - where->low[axis], where->low[axis], 1, where->low[axis], 1};
  double *words = (double *)(along + axes);
  for (int arg = 0; arg < cut->count; arg++, words += 2 + axes) {
    const strided *at = cut->chosen[arg];
    words[0] = at->memory, words[1] = at->offset, words[2] = 0;
    for (int axis = 0; axis < rank; axis++) words[1] += where->low[axis] * (words[2 + axis] = at->strides[axis]);
  }
  for (int axis = rank - 2; axis >= 0 && !cut->uses_indices; axis--) {
    if (along[axis].count > 1 && !runs_on(cut, axis, rank - 1, along[rank - 1].count)) break;
    along[rank - 1].count *= along[axis].count, along[axis].count = 1;
  }
  cut->tiles++;
}

/** Its indices are the layer, if there is one, and then the row, the column and the inner index. */
static void write_product(binder *b, const tiling *cut, const region *where) {
  product_command *command = add_command(b, KIND_PRODUCT, WORDS_OF(product_command) + WORDS_OF(product_request) + 3 * WORDS_OF(product_side));
  product_request *head = (product_request *)(command + 1);
  const int row = b->axes - 3, column = row + 1, inner = row + 2, axes[][2] = {{row, column}, {row, inner}, {inner, column}};
  const double bytes = number_bytes_of(cut->result), parts = cut->result->parts;
  const double type = parts == 1 ? cut->result->element : cut->result->element == F64 ? C128 : C64;
#define COUNT_ALONG(axis) (where->high[axis] - where->low[axis])
  *head = (product_request){type, row ? COUNT_ALONG(0) : 1, COUNT_ALONG(row), COUNT_ALONG(column), COUNT_ALONG(inner), 1, 0};
  b->is_declined |= head->rows * head->columns * head->depth * parts * parts > MOST_SMALL_PRODUCT;
  command->c = cut->chosen[0]->memory, command->a = cut->chosen[1]->memory, command->b = cut->chosen[2]->memory;
  for (int i = 0; i < 3; i++) {
    const double *strides = cut->chosen[i]->strides;
    double at = cut->chosen[i]->offset;
    for (int axis = 0; axis < b->axes; axis++) at += where->low[axis] * strides[axis];
    ((product_side *)(head + 1))[i] = (product_side){bytes * at, row ? bytes * strides[0] : 0, bytes * strides[axes[i][0]], bytes * strides[axes[i][1]]};
  }
}

static void write_tiles(binder *b, tiling *cut, const region *where, int arg) {
  for (; arg < cut->count && cut->args[arg] && !cut->args[arg]->next; arg++) cut->chosen[arg] = &cut->args[arg]->at;
  if (arg == cut->count) return cut->result ? write_product(b, cut, where) : write_tile(b, cut, where);
  for (const fragment *one = cut->args[arg]; one && !b->is_declined; one = one->next) {
    region part;
    bool is_empty = false;
    for (int axis = 0; axis < b->axes; axis++) {
      part.low[axis] = where->low[axis] > one->where.low[axis] ? where->low[axis] : one->where.low[axis];
      part.high[axis] = where->high[axis] < one->where.high[axis] ? where->high[axis] : one->where.high[axis];
      is_empty |= part.low[axis] >= part.high[axis];
    }
    cut->chosen[arg] = &one->at;
    if (!is_empty) write_tiles(b, cut, &part, arg + 1);
  }
}

void add_product(binder *b, const packed_site *result, const region *whole, fragment **args) {
  tiling cut;
  cut.result = result, cut.args = args, cut.count = 3;
  write_tiles(b, &cut, whole, 0);
}

void add_loop(binder *b, const loop_variant *variant, bool uses_indices, const region *whole, fragment **args, int count) {
  loop_command *loop = add_command(b, KIND_LOOP, WORDS_OF(loop_command));
  tiling cut;
  cut.result = NULL, cut.args = args, cut.count = count, cut.tiles = 0, cut.uses_indices = uses_indices;
  write_tiles(b, &cut, whole, 0);
  *loop = (loop_command){KIND_LOOP, b->word_count, variant->code, variant->is_program, b->axes ? b->axes : 1, count, cut.tiles, 0};
}
