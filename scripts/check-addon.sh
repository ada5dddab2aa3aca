#!/usr/bin/env bash
# Checks the addon in ways that the tests alone do not.
#   sanitize        runs the sharing and library tests under AddressSanitizer and UndefinedBehaviorSanitizer
#   sanitize-guest  does the same in the guest, for the tests of cameras, codecs and converters
#   versions        runs the first under later versions of Node, which it gets from conda-forge with micromamba
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/compile-addon.sh
. scripts/compile-addon.sh

VITEST=(node node_modules/vitest/vitest.mjs run)
SUITES=(test/sharing test/unit/library)
DEVICE_SUITES="test/hardware test/device/capture test/device/transforms"

# The tests run in a copy of the checkout, so that its own addon stays as it is.
copy_checkout() {
  copy=$scratch/checkout
  mkdir -p "$copy/build/Release"
  cp -r package.json vitest.config.js config dist examples test "$copy"
  ln -s "$PWD/node_modules" "$copy/node_modules"
  make -s -C "$copy/test/support"
}

run_tests() {
  (cd "$copy" && "$@")
}

# Gives the copy an addon that is built as `npm install` builds it, by the Node on the PATH.
build_as_installed() {
  local package=$scratch/package
  mkdir "$package"
  cp -r package.json binding.gyp core native scripts "$package"
  ln -s "$PWD/node_modules" "$package/node_modules"
  (cd "$package" && env -u npm_config_nodedir CXXFLAGS=-Werror node scripts/build-addon.js)
  cp "$package/build/Release/framewire.node" "$copy/build/Release"
}

# Node 24 gets the addon as it is, as after an upgrade of Node. Node 26 gets one that is compiled for it.
versions() {
  local version prefix
  command -v micromamba >/dev/null || { echo "This needs micromamba on the PATH, to get Node from conda-forge." >&2 && exit 1; }
  copy_checkout
  cp build/Release/framewire.node "$copy/build/Release"
  for version in 24 26; do
    prefix=$scratch/node-$version
    micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "nodejs=$version"
    [ "$("$prefix/bin/node" -p 'parseInt(process.versions.node)')" = $version ]
    [ $version = 24 ] || PATH=$prefix/bin:$PATH build_as_installed
    PATH=$prefix/bin:$PATH run_tests "${VITEST[@]}" "${@:-${SUITES[@]}}"
  done
}

# Sets `sanitized` to the words that run a command in the copy's sanitizers.
build_sanitized() {
  copy_checkout
  compile "$copy/build/Release/framewire.node" c++ -O1 -g -fsanitize=address,undefined -fno-sanitize=vptr -fno-sanitize-recover=all
  # Node is not built with the sanitizer, so its runtime has to come first, and then the C++ library that it hooks.
  # Node frees little at its exit. SIGSEGV is for V8 and the addon to handle. Freed memory is held back from reuse only
  # up to a size that the tests of memory allow for. Address randomisation is off, as GCC 12's runtime hangs with
  # the wider one of newer kernels.
  sanitized=(setarch -R env "LD_PRELOAD=$(c++ -print-file-name=libasan.so):$(c++ -print-file-name=libstdc++.so)"
    ASAN_OPTIONS=detect_leaks=0:handle_segv=0:quarantine_size_mb=4)
}

sanitize() {
  build_sanitized
  run_tests "${sanitized[@]}" "${VITEST[@]}" "${@:-${SUITES[@]}}"
}

# The V4L2 half needs the guest's drivers. Emulation is slow, so only the suites that call it most directly run.
sanitize-guest() {
  build_sanitized
  run_tests node test/guest/boot.js "${sanitized[*]} ${VITEST[*]} --configLoader native --no-cache $DEVICE_SUITES && echo Sanitized" |
    tee "$scratch/guest.log"
  grep -q '^Sanitized' "$scratch/guest.log"
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chmod 755 "$scratch"
case ${1:-} in
sanitize | sanitize-guest | versions) "$@" ;;
*) echo "Usage: $0 sanitize [TEST...] | sanitize-guest | versions [TEST...]" >&2 && exit 2 ;;
esac
