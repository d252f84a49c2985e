// Stands before the OpenCL loader. With FAULT=doubles it hides double precision, and with FAULT=lost rank 1's queue fails
// after a while.
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

enum { EXTENSIONS = 0x1030, OUT_OF_RESOURCES = -5 };

static int is(const char *name, const char *value) { return getenv(name) && !strcmp(getenv(name), value); }
static void *real(const char *name) { return dlsym(dlopen("libOpenCL.so.1", RTLD_NOW), name); }

int clGetDeviceInfo(void *device, unsigned key, size_t room, char *answer, size_t *size) {
  int status = ((int (*)(void *, unsigned, size_t, char *, size_t *))real("clGetDeviceInfo"))(device, key, room, answer, size);
  if (key == EXTENSIONS && answer && is("FAULT", "doubles")) answer[0] = 0;
  return status;
}

int clFinish(void *queue) {
  static int calls;
  if (is("FAULT", "lost") && is("PANARRAY_RANK", "1") && ++calls > 3) return OUT_OF_RESOURCES;
  return ((int (*)(void *))real("clFinish"))(queue);
}
