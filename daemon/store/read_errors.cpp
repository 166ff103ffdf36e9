#include "daemon/store/read_errors.hpp"

#include <sqlite3.h>

#include <cerrno>
#include <new>
#include <utility>

namespace hwd::daemon {
namespace {

thread_local int last_read_error = 0;

/// This is stored right after the system VFS's own record of each open file.
struct WatchedFile {
  /// This must come first, so that the file's pointer to it also points to the WatchedFile.
  sqlite3_io_methods methods;
  const sqlite3_io_methods* system_methods;
};

sqlite3_vfs& system_vfs() {
  static sqlite3_vfs& vfs = *sqlite3_vfs_find(nullptr);
  return vfs;
}

int read_watched(sqlite3_file* file, void* bytes, int size, sqlite3_int64 offset) {
  const auto* const watched = reinterpret_cast<const WatchedFile*>(file->pMethods);
  errno = 0;
  const int result = watched->system_methods->xRead(file, bytes, size, offset);
  if (result == SQLITE_OK || result == SQLITE_IOERR_SHORT_READ) return result;
  last_read_error = errno != 0 ? errno : EIO;
  return SQLITE_IOERR_READ;
}

int open_watched(sqlite3_vfs*, const char* name, sqlite3_file* file, int flags, int* granted) {
  const int result = system_vfs().xOpen(&system_vfs(), name, file, flags, granted);
  if (!file->pMethods) return result;
  void* const place = reinterpret_cast<char*>(file) + system_vfs().szOsFile;
  auto* const watched = new (place) WatchedFile{*file->pMethods, file->pMethods};
  watched->methods.xRead = read_watched;
  file->pMethods = &watched->methods;
  return result;
}

}  // namespace

const char* read_watching_vfs() {
  static const char* const name = [] {
    static sqlite3_vfs vfs = system_vfs();
    vfs.zName = "hwd";
    vfs.szOsFile += static_cast<int>(sizeof(WatchedFile));
    vfs.xOpen = open_watched;
    sqlite3_vfs_register(&vfs, 0);
    return vfs.zName;
  }();
  return name;
}

int take_read_error() { return std::exchange(last_read_error, 0); }

}  // namespace hwd::daemon
