#!/usr/bin/env bash
# Builds the test guest's kernel from Debian's linux-source package, once, and prints the image's path.
# With --path it only prints where the image is, or would be.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
tarball=/usr/src/linux-source-6.12.tar.xz
if [ ! -f "$tarball" ]; then
  echo "$tarball is missing: apt-get install linux-source-6.12 flex bison bc libelf-dev" >&2
  exit 1
fi

mapfile -t options < <(grep -v '^#' "$here/kernel.config" | xargs -n 1)
key=$({ stat -c '%s %Y' "$tarball"; printf '%s\n' "${options[@]}"; } | sha256sum | cut -c 1-16)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/framewire
image=$cache/bzImage-$key

if [ "${1:-}" = --path ]; then
  echo "$image"
  exit
fi

# One build runs at a time, so any folder found under the lock is that of a build that was killed.
mkdir -p "$cache"
exec 9>"$cache/kernel.lock"
flock 9
rm -rf "$cache"/build.*

if [ ! -f "$image" ]; then
  echo "Building the guest kernel (about 10 minutes on 2 cores)" >&2
  work=$(mktemp -d "$cache/build.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  tar -xf "$tarball" -C "$work" --strip-components=1
  (
    cd "$work"
    make -s tinyconfig
    for option in "${options[@]}"; do
      case $option in
        -*) scripts/config --disable "${option#-}" ;;
        *) scripts/config --enable "$option" ;;
      esac
    done
    make -s olddefconfig
    make -s -j "$(nproc)" bzImage
  ) >&2
  mv "$work/arch/x86/boot/bzImage" "$image"
fi
echo "$image"
