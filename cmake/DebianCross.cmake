# Toolchain file for Clang and a board's Debian libraries. scripts/cross.sh gives it:
#
#   HWD_TRIPLET    such as arm-linux-gnueabihf
#   HWD_SYSROOT    a folder with the target's libraries and headers
#   HWD_EMULATOR   such as qemu-arm, for the programs that the build and the tests run;
#                  empty if this machine can run them itself
set(CMAKE_TRY_COMPILE_PLATFORM_VARIABLES HWD_TRIPLET HWD_SYSROOT HWD_EMULATOR)

set(CMAKE_SYSTEM_NAME Linux)
string(REGEX MATCH "^[^-]+" CMAKE_SYSTEM_PROCESSOR ${HWD_TRIPLET})
set(CMAKE_LIBRARY_ARCHITECTURE ${HWD_TRIPLET})
set(CMAKE_SYSROOT ${HWD_SYSROOT})
set(CMAKE_C_COMPILER clang-19)
set(CMAKE_CXX_COMPILER clang++-19)
foreach(language C CXX)
  set(CMAKE_${language}_COMPILER_TARGET ${HWD_TRIPLET})
  if(HWD_TRIPLET STREQUAL "arm-linux-gnueabihf")
    # This is all that Debian's armhf asks of a processor.
    set(CMAKE_${language}_FLAGS_INIT "-march=armv7-a -mfpu=vfpv3-d16 -mthumb")
  endif()
endforeach()
set(CMAKE_STRIP ${HWD_TRIPLET}-strip CACHE FILEPATH "Strips the installed programs")

if(HWD_EMULATOR)
  set(CMAKE_CROSSCOMPILING_EMULATOR ${HWD_EMULATOR} -L ${HWD_SYSROOT})
else()
  set(CMAKE_CROSSCOMPILING_EMULATOR env)
endif()

set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
foreach(kind LIBRARY INCLUDE PACKAGE)
  set(CMAKE_FIND_ROOT_PATH_MODE_${kind} ONLY)
endforeach()
set(ENV{PKG_CONFIG_SYSROOT_DIR} ${HWD_SYSROOT})
set(ENV{PKG_CONFIG_LIBDIR} ${HWD_SYSROOT}/usr/lib/${HWD_TRIPLET}/pkgconfig:${HWD_SYSROOT}/usr/share/pkgconfig)
