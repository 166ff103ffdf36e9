# The whole daemon under a virtual clock. The files in world/ define what the libraries' loop,
# worker, log, systemd and loader objects would, so the linker leaves those out.
find_package(SQLite3 REQUIRED)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(simulate ${sources} ${PROJECT_SOURCE_DIR}/daemon/daemon.cpp)
set_target_properties(simulate PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
target_include_directories(simulate PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(simulate PRIVATE daemon_kinds SQLite::SQLite3)
foreach(function fsync getpwuid_r getrandom getsockopt inotify_init1 socket)
  target_link_options(simulate PRIVATE LINKER:--wrap=${function})
endforeach()

add_test(NAME "simulation: the first 300 seeds break no rule" COMMAND simulate --seeds 300)
add_test(NAME "simulation: a seed gives the same trace each time"
  COMMAND sh -ec [[for seed in $(seq 30); do
    first=$("$0" --replay $seed); test "$first" = "$("$0" --replay $seed)"; done]]
          $<TARGET_FILE:simulate>)
