#!/usr/bin/env bash
# Builds the addon and framewiresink into prebuilds/, for x64, arm64 and arm (armhf), as far as this machine has their compilers.
# `npm pack` runs it. Arguments limit it to some of the three.
#
# The addon is linked against Debian 11's libraries, so that it runs on glibc 2.31. Where those cannot be had it is
# linked against this machine's. Either way the least glibc that it needs is printed.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/compile-addon.sh
. scripts/compile-addon.sh

cache=${XDG_CACHE_HOME:-$HOME/.cache}/framewire
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
declare -A TRIPLETS=([x64]=x86_64-linux-gnu [arm64]=aarch64-linux-gnu [arm]=arm-linux-gnueabihf)
declare -A DEBIAN=([x64]=amd64 [arm64]=arm64 [arm]=armhf)

# Sets `old` to the flags that put Debian 11's headers and libraries in place of the compiler's own.
use_debian_11() {
  local triplet=$1 root=$cache/bullseye-$2 link
  old=()
  DEBIAN_SUITE=bullseye scripts/debian-root.sh "$root" "$2" libc6-dev libstdc++-10-dev >"$scratch/log" 2>&1 ||
    { echo "Debian 11's libraries cannot be had: $(tail -n 1 "$scratch/log")" >&2 && return; }
  for link in "$root/usr/lib/$triplet"/*.so; do
    [[ $(readlink "$link") != /lib/* ]] || ln -sf "$root$(readlink "$link")" "$link"
  done
  old=(--sysroot "$root" -nostdinc -B "$root/usr/lib/$triplet" -L "$root/usr/lib/gcc/$triplet/10" -L "$root/usr/lib/$triplet" -pthread)
  CXX_ONLY=(-isystem "$root/usr/include/c++/10" -isystem "$root/usr/include/$triplet/c++/10")
  old+=(-idirafter "$("$triplet-g++" -print-file-name=include)" -idirafter "$root/usr/include/$triplet" -idirafter "$root/usr/include")
}

# Another compiler's warnings must not keep a user from packing.
[ -n "${CI:-}" ] && warnings=-Werror || warnings=-Wno-error
mkdir -p prebuilds "$cache"
sources=$(cat native/*.cc native/*/* core/* scripts/{prebuild,compile-addon}.sh node_modules/node-addon-api/package.json | sha256sum | cut -c 1-16)
[ $# -gt 0 ] || set -- x64 arm64 arm
for arch in "$@"; do
  triplet=${TRIPLETS[$arch]:?Name x64, arm64 or arm}
  if ! command -v "$triplet-g++" >/dev/null; then
    echo "No addon for $arch, which needs: apt-get install g++-${triplet//_/-}" >&2
    continue
  fi
  CXX_ONLY=()
  use_debian_11 "$triplet" "${DEBIAN[$arch]}"
  built=$cache/addon-$arch-$sources-${#old[@]}.node
  if [ ! -f "$built" ]; then
    # Every armhf board that has a camera has NEON. Debian's compiler does not assume so.
    [ "$arch" = arm ] && tuning=(-mfpu=neon) || tuning=()
    compile "$scratch/addon.node" "$triplet-g++" -O2 -s "$warnings" "${tuning[@]}" "${old[@]}"
    rm -f "$cache/addon-$arch"-*
    mv "$scratch/addon.node" "$built"
  fi
  # A shared object links with symbols missing. Only those that Node supplies may be.
  missing=$("$triplet-nm" -DCu "$built" | grep -E '^ +U ' | grep -vE '@| (napi_|node_api_|uv_|v8::)' || true)
  [ -z "$missing" ] || { echo "The addon for $arch lacks: $missing" >&2 && exit 1; }
  cp "$built" "prebuilds/linux-$arch.node"
  echo "The addon for $arch needs $("$triplet-nm" -Du "$built" | grep -oE 'GLIBC_[0-9.]+' | sort -V | tail -n 1 | sed 's/GLIBC_/glibc /') or later." >&2
  scripts/prebuild-gstreamer.sh "$arch" "$triplet" "${DEBIAN[$arch]}"
done
