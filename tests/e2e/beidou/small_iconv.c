/* Preloaded, it stands for the iconv of a small system. $SMALL_ICONV is "none" for glibc without
 * its gconv modules, or "read-only" for one that writes no Chinese set. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>

static int is(const char* kind) { return strcmp(getenv("SMALL_ICONV"), kind) == 0; }

iconv_t iconv_open(const char* to, const char* from) {
  if (is("none") || (is("read-only") && strncmp(to, "GB", 2) == 0)) {
    errno = EINVAL;
    return (iconv_t)-1;
  }
  iconv_t (*real)(const char*, const char*);
  *(void**)&real = dlsym(RTLD_NEXT, "iconv_open");
  return real(to, from);
}
