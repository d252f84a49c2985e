// The addon's calls on lists of indices, which are doubles or 32-bit integers.
#include <stdint.h>
#include <string.h>

enum { BLOCK = 64 };

static inline double entry(const void *list, int integers, int64_t i) {
  return integers ? ((const int32_t *)list)[i] : ((const double *)list)[i];
}

// firstOutside(list, integers, length, first, step, extent): the first of these entries that is no index, or -1.
static napi_value first_outside(napi_env env, napi_callback_info info) {
  double n[6];
  read_numbers(env, info, 6, n);
  const void *list = (void *)(intptr_t)n[0];
  const int integers = n[1];
  const double extent = n[5];
  int64_t i = n[3], length = n[2], step = n[4];
  // A negative integer is a large unsigned one.
  const uint32_t end = extent < 0x1p31 ? extent : 0x1p31;
  // Blocks with no branch inside are checked by vectors.
  for (; integers && step == 1 && i + BLOCK <= length; i += BLOCK) {
    int outside = 0;
    for (int k = 0; k < BLOCK; k++) outside |= ((const uint32_t *)list)[i + k] >= end;
    if (outside) break;
  }
  for (; i < length; i += step) {
    double index = entry(list, integers, i);
    if (!(index >= 0 && index < extent) || (int64_t)index != index) break;
  }
  napi_value result;
  napi_create_int64(env, i < length ? i : -1, &result);
  return result;
}

// dealListed(request): a counting sort of a vector's listed elements to their owners. With one rank it only writes the
// offsets. Otherwise `ends` gets where each rank's share ends.
static napi_value deal_listed(napi_env env, napi_callback_info info) {
  double address;
  read_numbers(env, info, 1, &address);
  const deal_request r = *(deal_request *)(intptr_t)address;
  const void *list = (void *)(intptr_t)r.list;
  const int integers = r.integers, count = r.count, ranks = r.ranks, bytes = r.value_bytes;
  double *offsets = (double *)(intptr_t)r.offsets;
  if (ranks == 1) {
    const double first = r.origin + r.start * r.item_bytes, stride = r.step * r.item_bytes;
    if (integers)
      for (int i = 0; i < count; i++) offsets[i] = first + ((const int32_t *)list)[i] * stride;
    else
      for (int i = 0; i < count; i++) offsets[i] = first + ((const double *)list)[i] * stride;
    return NULL;
  }
  int32_t *owners = (int32_t *)(intptr_t)r.owners, *ends = (int32_t *)(intptr_t)r.ends, *positions = (int32_t *)(intptr_t)r.positions;
  char *values = (char *)(intptr_t)r.values, *sorted = (char *)(intptr_t)r.sorted_values;
  memset(ends, 0, (ranks + 1) * sizeof *ends);
  for (int i = 0; i < count; i++) ends[(owners[i] = (r.start + entry(list, integers, i) * r.step) / r.width) + 1]++;
  for (int rank = 1; rank < ranks; rank++) ends[rank] += ends[rank - 1];
  for (int i = 0; i < count; i++) {
    int64_t at = ends[owners[i]]++;
    positions[at] = i;
    offsets[at] = r.origin + (r.start + entry(list, integers, i) * r.step - owners[i] * r.width) * r.item_bytes;
    if (bytes == 8) memcpy(sorted + 8 * at, values + 8 * i, 8);
    else if (bytes) memcpy(sorted + bytes * at, values + bytes * i, bytes);
  }
  return NULL;
}

void define_index_lists(napi_env env, napi_value exports) {
  napi_property_descriptor members[] = {
      {.utf8name = "firstOutside", .method = first_outside},
      {.utf8name = "dealListed", .method = deal_listed},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
}
