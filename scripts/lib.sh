# Shared by the scripts in this folder; source it.
# shellcheck shell=bash disable=SC2034

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Debian 12's default Boost is too old; later releases have no package with a version in its name.
boost_package=libboost-dev
if grep -qs '^VERSION_CODENAME=bookworm' /etc/os-release; then boost_package=libboost1.81-dev; fi

build_packages=(g++ cmake ninja-build ccache pkg-config "$boost_package" nlohmann-json3-dev
  libcli11-dev libtomlplusplus-dev libsqlite3-dev libfmt-dev libmosquitto-dev)

test_packages=(catch2 make git socat jq picocom lrzsz gpsd gpsd-clients man-db python3 python3-serial
  python3-jsonschema python3-pip python3-setuptools python3-wheel locales
  mbpoll python3-pymodbus python3-serial-asyncio libmodbus-dev ppp mosquitto mosquitto-clients openssl
  python3-paho-mqtt)

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# apt fails, rather than waits, if another of these scripts is using it.
one_at_a_time() { (flock 8 && "$@" 8<&-) 8<"$root/scripts/lib.sh"; }

# Debian starts a server when it installs one. The scripts need only the program, and start their
# own on a private port.
switch_off_service() {
  local units=("$1.service")
  case $1 in
  gpsd) units+=(gpsd.socket) ;;
  mosquitto | ser2net) ;;
  *) return 0 ;;
  esac
  if [[ -d /run/systemd/system ]]; then
    as_root systemctl disable --quiet --now "${units[@]}"
  else
    as_root invoke-rc.d --quiet "$1" stop >/dev/null
    as_root update-rc.d "$1" disable
  fi
}

# Installs those of the given Debian packages that are missing.
install_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "Not a Debian system: make sure that the equivalents of these are installed: $*" >&2
    return
  fi
  local package missing=()
  for package in "$@"; do
    # shellcheck disable=SC2016
    dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing ${missing[*]}" >&2
  one_at_a_time as_root apt-get update -qq
  one_at_a_time as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
  for package in "${missing[@]}"; do switch_off_service "$package"; done
}

# debian_codename RELEASE, for those that hwd supports.
debian_codename() {
  case $1 in
  12) echo bookworm ;;
  13) echo trixie ;;
  *) echo "The Debian release must be 12 or 13, not '$1'." >&2 && return 2 ;;
  esac
}

# Prints the address from which this machine gets Debian's packages.
debian_mirror() {
  # shellcheck disable=SC2016
  local query=(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages')
  local mirrors
  [[ -n $("${query[@]}") ]] || one_at_a_time as_root apt-get update -qq >&2
  mapfile -t mirrors < <("${query[@]}")
  echo "${mirrors[0]:?None of the sources of apt on this machine is Debian}"
}

# Relative paths let every checkout share one compiler cache.
export CCACHE_BASEDIR=$root CCACHE_NOHASHDIR=1

# configure_build DIR [CMAKE ARGUMENTS...]
configure_build() {
  local dir=$1 generator=(-G Ninja)
  shift
  if [[ -f $dir/CMakeCache.txt ]]; then generator=(); fi
  cmake -S "$root" -B "$dir" "${generator[@]}" --log-level=WARNING \
    -DCMAKE_C_COMPILER_LAUNCHER=ccache -DCMAKE_CXX_COMPILER_LAUNCHER=ccache "$@" >/dev/null
}

# configure_release DIR: the build that is tested, measured and run on the real kernel.
configure_release() { configure_build "$1" -DCMAKE_BUILD_TYPE=Release -DHWD_WERROR=ON; }

# configure_sanitized DIR SANITIZERS LEVEL [CMAKE ARGUMENTS...], with a LEVEL such as -O1.
# Clang compiles for ASan and UBSan in half of GCC's time.
configure_sanitized() {
  # llvm has the program that names the functions in a report.
  install_packages clang-19 libclang-rt-19-dev llvm-19
  # When a folder's compiler changes, CMake drops the other settings, and the sanitizers with them.
  rm -f "$1/CMakeCache.txt"
  configure_build "$1" -DCMAKE_C_COMPILER=clang-19 -DCMAKE_CXX_COMPILER=clang++-19 \
    -DCMAKE_BUILD_TYPE=None -DHWD_WERROR=ON -DHWD_SANITIZE="$2" \
    -DCMAKE_CXX_FLAGS="$3 -gline-tables-only -D_GLIBCXX_ASSERTIONS" "${@:4}"
}

# build_product [CMAKE ARGUMENTS...]: makes a release build without the tests, and sets $build to
# its directory.
# shellcheck disable=SC2120
build_product() {
  build=$root/build/product
  install_packages "${build_packages[@]}"
  configure_build "$build" -DCMAKE_BUILD_TYPE=Release -DHWD_BUILD_TESTS=OFF "$@"
  cmake --build "$build" >&2
}

# build_debug_library DIR: the library alone, with the debug information that shows its types.
build_debug_library() {
  configure_build "$1" -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS=-g -DHWD_BUILD_DAEMON=OFF
  cmake --build "$1" --parallel "$(nproc)"
}
