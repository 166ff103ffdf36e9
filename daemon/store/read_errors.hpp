#pragma once

// SQLite reports a failed read as a corrupt database, and its integrity check as a finding. Only
// the layer below it can tell the two apart.
namespace hwd::daemon {

/// The name of a VFS that is the system's own, except that it notes failed reads.
const char* read_watching_vfs();

/// The errno of the latest read that failed on this thread since the last call, or 0.
int take_read_error();

}  // namespace hwd::daemon
