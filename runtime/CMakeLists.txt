find_package(Boost 1.81 REQUIRED)
find_package(tomlplusplus REQUIRED)

# What any service needs. The daemon and the bridge share it.
hwd_add_part(runtime USES protocol_core Threads::Threads
  PRIVATE Boost::headers
  SOURCES acceptor.cpp config_file.cpp fd_store.cpp log.cpp loop.cpp memory_file.cpp process.cpp
          section.cpp state_file.cpp supervisor.cpp systemd.cpp worker.cpp)
# The first two alone include a heavy library. The simulation replaces all but the first.
set_source_files_properties(config_file.cpp loop.cpp log.cpp systemd.cpp worker.cpp
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# toml++ is used as headers alone, since its library's package has another name in each release.
target_include_directories(runtime SYSTEM PRIVATE
  $<TARGET_PROPERTY:tomlplusplus::tomlplusplus,INTERFACE_INCLUDE_DIRECTORIES>)
