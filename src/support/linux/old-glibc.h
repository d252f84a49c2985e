// Comes before each file of the addon. Later releases of glibc gave these functions a new version, and the first one
// still serves.
#if defined(__gnu_linux__) && __has_include(<gnu/libc-version.h>)
#if defined(__x86_64__)
#define FIRST_VERSION(name) __asm__(".symver " #name ", " #name "@GLIBC_2.2.5");
#elif defined(__aarch64__)
#define FIRST_VERSION(name) __asm__(".symver " #name ", " #name "@GLIBC_2.17");
#endif
#endif
#ifdef FIRST_VERSION
FIRST_VERSION(dlopen) FIRST_VERSION(dlsym) FIRST_VERSION(dlclose)
FIRST_VERSION(exp) FIRST_VERSION(log) FIRST_VERSION(log2) FIRST_VERSION(pow) FIRST_VERSION(hypot) FIRST_VERSION(fmod)
#endif
