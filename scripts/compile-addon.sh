# shellcheck shell=bash
# Compiling the addon without node-gyp, for another machine or with sanitizers. The caller sets `scratch` to a folder.

# Flags for the C++ files alone.
CXX_ONLY=()

# Compiles the addon to $1 with the compiler $2, and any further flags. The rest are those of binding.gyp and node-gyp.
compile() {
  local output=$1 compiler=$2 objects headers source
  shift 2
  objects=$(mktemp -d -p "${scratch:?}")
  headers=$(node -p 'path.resolve(process.execPath, "../../include/node")')
  # shellcheck disable=SC2016
  printf '%s\n' native/{unity,dmaheap/view}.cc native/{image,markers,vision}/*.cc | OBJECTS=$objects xargs -P "$(nproc)" -I % \
    bash -c '"$@" -c "$0" -o "$OBJECTS/${0//\//-}.o"' % \
    "$compiler" -std=gnu++20 -fPIC -fno-rtti -fvisibility=hidden -Wall -Wextra -Werror -Wno-psabi "$@" \
    -D_FILE_OFFSET_BITS=64 -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS -DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS \
    "${CXX_ONLY[@]}" -Inative -isystem node_modules/node-addon-api -isystem "$headers"
  for source in core/*.c; do
    "$compiler" -x c -std=gnu11 -fPIC -fvisibility=hidden -Wall -Wextra -Werror "$@" \
      -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -c "$source" -o "$objects/${source//\//-}.o"
  done
  "$compiler" -shared -Wl,-z,nodelete "$@" -o "$output" "$objects"/*.o
}
