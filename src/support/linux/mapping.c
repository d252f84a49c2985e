// The addon's calls on pages, and on memory that processes share. Each returns -1 where the system refuses.
#include <fcntl.h>
#include <sched.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

enum { HUGE_PAGE = 1 << 21 };

static napi_value number(napi_env env, intptr_t value) {
  napi_value result;
  napi_create_double(env, (double)value, &result);
  return result;
}

static char *pointer(double address) { return (char *)(intptr_t)address; }

// createFile(bytes, name): a file in memory, with no path. Its size is sealed, so no access to it can be a bus error.
static napi_value create_file(napi_env env, napi_callback_info info) {
  napi_value args[2];
  size_t given = 2;
  int64_t bytes = 0;
  char name[64] = "";
  napi_get_cb_info(env, info, &given, args, NULL, NULL);
  napi_get_value_int64(env, args[0], &bytes);
  napi_get_value_string_utf8(env, args[1], name, sizeof name, NULL);
  int fd = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
  if (fd < 0) return number(env, -1);
  if (fchmod(fd, 0600) || ftruncate(fd, bytes) || fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL))
    return close(fd), number(env, -1);
  return number(env, fd);
}

// mapFile(fd, bytes): maps all of it, at the start of a huge page.
static napi_value map_file(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  size_t bytes = n[1];
  char *room = mmap(NULL, bytes + HUGE_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (room == MAP_FAILED) return number(env, -1);
  size_t lead = -(uintptr_t)room % HUGE_PAGE;
  if (mmap(room + lead, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, (int)n[0], 0) == MAP_FAILED)
    return munmap(room, bytes + HUGE_PAGE), number(env, -1);
  if (lead) munmap(room, lead);
  munmap(room + lead + bytes, HUGE_PAGE - lead);
  // A core dump would fill every hole.
  madvise(room + lead, bytes, MADV_DONTDUMP);
  return number(env, (intptr_t)(room + lead));
}

// alias(from, to, bytes): shows mapped pages at a second address, in place of what was there. It needs no descriptor.
static napi_value alias(napi_env env, napi_callback_info info) {
  double n[3];
  read_numbers(env, info, 3, n);
  void *to = mremap(pointer(n[0]), 0, (size_t)n[2], MREMAP_MAYMOVE | MREMAP_FIXED, pointer(n[1]));
  return number(env, to == MAP_FAILED ? -1 : 0);
}

// unmap(address, bytes)
static napi_value unmap(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  return number(env, munmap(pointer(n[0]), (size_t)n[1]));
}

// collapse(address, bytes): puts shared memory on huge pages, which most systems do only when asked. Each needs one small
// page to start from.
static napi_value collapse(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  for (size_t at = 0; at < (size_t)n[1]; at += HUGE_PAGE) (void)*(volatile char *)(pointer(n[0]) + at);
  return number(env, madvise(pointer(n[0]), (size_t)n[1], MADV_COLLAPSE));
}

// populate(address, bytes): gets small pages in one call, where writing to them would fault on each.
static napi_value populate(napi_env env, napi_callback_info info) {
  double n[2];
  read_numbers(env, info, 2, n);
  return number(env, madvise(pointer(n[0]), (size_t)n[1], MADV_POPULATE_WRITE));
}

// closeFile(fd): for a descriptor from here. In a worker thread, Node warns when it closes one that it has not opened.
static napi_value close_file(napi_env env, napi_callback_info info) {
  double fd;
  read_numbers(env, info, 1, &fd);
  return number(env, close(fd));
}

// yieldCore(): lets a thread that waits for this core have it.
static napi_value yield_core(napi_env env, napi_callback_info info) { return number(env, sched_yield()); }

// createPipe(): one descriptor that is open for both reading and writing, so it never reads as ended.
static napi_value create_pipe(napi_env env, napi_callback_info info) {
  int ends[2];
  char path[32];
  if (pipe2(ends, O_CLOEXEC)) return number(env, -1);
  __builtin_snprintf(path, sizeof path, "/proc/self/fd/%d", ends[0]);
  int fd = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
  close(ends[0]), close(ends[1]);
  return number(env, fd);
}

// advise(address, bytes, discard): asks for huge pages, or gives the pages back. Only whole pages are touched.
static napi_value advise(napi_env env, napi_callback_info info) {
  double n[3];
  read_numbers(env, info, 3, n);
  intptr_t page = sysconf(_SC_PAGESIZE);
  intptr_t start = ((intptr_t)n[0] + page - 1) / page * page, end = (intptr_t)(n[0] + n[1]) / page * page;
  if (end <= start) return NULL;
  // Shared pages go only if a hole is punched in their file. For private ones that call fails.
  if (!n[2] || madvise((void *)start, end - start, MADV_REMOVE))
    madvise((void *)start, end - start, n[2] ? MADV_DONTNEED : MADV_HUGEPAGE);
  return NULL;
}

void define_mapping_calls(napi_env env, napi_value exports) {
  napi_value mapping;
  napi_create_object(env, &mapping);
  napi_property_descriptor members[] = {
      {.utf8name = "createFile", .method = create_file},
      {.utf8name = "closeFile", .method = close_file},
      {.utf8name = "mapFile", .method = map_file},
      {.utf8name = "alias", .method = alias},
      {.utf8name = "unmap", .method = unmap},
      {.utf8name = "collapse", .method = collapse},
      {.utf8name = "populate", .method = populate},
      {.utf8name = "yieldCore", .method = yield_core},
      {.utf8name = "createPipe", .method = create_pipe},
      {.utf8name = "pageBytes", .value = number(env, sysconf(_SC_PAGESIZE))},
  };
  napi_define_properties(env, mapping, sizeof members / sizeof *members, members);
  napi_set_named_property(env, exports, "mapping", mapping);
  napi_define_properties(env, exports, 1, &(napi_property_descriptor){.utf8name = "advise", .method = advise});
}
