# shellcheck shell=bash
# quickstart, check and lint share these functions, which work from any current folder.

root=$(dirname "$(dirname "$(realpath "${BASH_SOURCE[0]}")")")
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
# Debian's Python packages belong to Debian's interpreter, which need not be the first on PATH.
python=${RINGSCAN_PYTHON:-/usr/bin/python3}

# Prints the comment at the head of the running script.
print_usage() {
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
}

step() {
  printf '\n== %s (at %d s)\n' "$1" "$SECONDS" >&2
}

# configure FOLDER CMAKE_OPTION... runs CMake for a build folder, with Ninja if there is one.
# A folder that is already set up keeps its generator.
configure() {
  local generator=() interpreter
  if [[ ! -f $1/CMakeCache.txt ]] && command -v ninja >/dev/null; then generator=(-G Ninja); fi
  interpreter=$(command -v "$python") || interpreter=
  cmake -S "$root" -B "$1" "${generator[@]}" ${interpreter:+"-DPython_EXECUTABLE=$interpreter"} \
    --log-level=WARNING "${@:2}" >&2
}

# build FOLDER TARGET... builds those targets in parallel.
build() {
  cmake --build "$1" --parallel "$jobs" --target "${@:2}" >&2
}
