/* Preloaded, it stands in for a GPIO chip with one line. The files are in the folder FAKE_CHIP:
 * `level` holds 0 or 1, or anything else for a bus that does not answer, and the FIFO `edges` is
 * the line's queue. Like an expander's driver, it reports success for every write. It refuses a
 * debounce time if the file `refuses` exists, and otherwise ignores it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int open_in_folder(const char* name) {
  char path[4096];
  snprintf(path, sizeof path, "%s/%s", getenv("FAKE_CHIP"), name);
  return open(path, O_RDWR | O_CLOEXEC);
}

static char first_byte_of(const char* name) {
  char byte = 0;
  const int file = open_in_folder(name);
  if (file < 0) return 0;
  if (read(file, &byte, 1) != 1) byte = 0;
  close(file);
  return byte;
}

static int failure(int number) {
  errno = number;
  return -1;
}

static int request_line(struct gpio_v2_line_request* request) {
  for (unsigned i = 0; i < request->config.num_attrs; ++i) {
    const int is_debounce = request->config.attrs[i].attr.id == GPIO_V2_LINE_ATTR_ID_DEBOUNCE;
    if (is_debounce && first_byte_of("refuses")) return failure(EINVAL);
  }
  request->fd = open_in_folder("edges");
  return 0;
}

static int read_level(struct gpio_v2_line_values* values) {
  const char level = first_byte_of("level");
  values->bits = level == '1';
  return level == '0' || level == '1' ? 0 : failure(EIO);
}

int ioctl(int fd, unsigned long command, ...) {
  va_list rest;
  va_start(rest, command);
  void* argument = va_arg(rest, void*);
  va_end(rest);
  switch (command) {
    case GPIO_GET_CHIPINFO_IOCTL:
      *(struct gpiochip_info*)argument = (struct gpiochip_info){"gpiochip0", "fake", 1};
      return 0;
    case GPIO_V2_GET_LINE_IOCTL:
      return request_line(argument);
    case GPIO_V2_LINE_GET_VALUES_IOCTL:
      return read_level(argument);
    case GPIO_V2_GET_LINEINFO_IOCTL:
    case GPIO_V2_LINE_SET_VALUES_IOCTL:
      return 0;
    default: {
      int (*real)(int, unsigned long, ...);
      *(void**)&real = dlsym(RTLD_NEXT, "ioctl");
      return real(fd, command, argument);
    }
  }
}
