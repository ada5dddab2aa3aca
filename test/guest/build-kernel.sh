#!/usr/bin/env bash
# Builds a test guest's kernel from Debian's linux-source package, once, and prints the image's path.
#
#   test/guest/build-kernel.sh [--path] [5.10]
#
# With --path it only prints where the image is, or would be. The default is Linux 6.12. Linux 5.10 is Debian 11's,
# and beside its image are two modules: v4l2loopback of Debian 12 (IMAGE.bookworm.ko) and of Debian 13 (IMAGE.trixie.ko).
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/framewire
only_path=false
if [ "${1:-}" = --path ]; then only_path=true && shift; fi

case ${1:-6.12} in
6.12)
  config=kernel.config loopback_suites=()
  tarball=/usr/src/linux-source-6.12.tar.xz
  if [ ! -f "$tarball" ]; then
    echo "$tarball is missing: apt-get install linux-source-6.12 flex bison bc libelf-dev" >&2
    exit 1
  fi
  source_key=$(stat -c '%s %Y' "$tarball")
  ;;
5.10)
  config=kernel-5.10.config loopback_suites=(bookworm trixie)
  cache=$cache/linux-5.10
  tarball=$cache/bullseye/usr/src/linux-source-5.10.tar.xz
  source_key=$(cat "$here/mount-root.c")
  ;;
*) echo "usage: $0 [--path] [5.10]" >&2 && exit 2 ;;
esac

mapfile -t options < <(grep -v '^#' "$here/$config" | xargs -n 1)
key=$(printf '%s\n' "$source_key" "${options[@]}" | sha256sum | cut -c 1-16)
image=$cache/bzImage-$key

if $only_path; then
  echo "$image"
  exit
fi

# Unpacks one package of a Debian release, without what it depends on.
unpack() {
  DEBIAN_SUITE=$1 DEBIAN_ALONE=1 "$here/../../scripts/debian-root.sh" "$cache/$1" amd64 "$2"
}

# One build runs at a time, so any folder found under the lock is that of a build that was killed.
mkdir -p "$cache"
exec 9>"$cache/kernel.lock"
flock 9
rm -rf "$cache"/build.*

if [ ! -f "$image" ]; then
  echo "Building the guest kernel (about 10 minutes on 2 cores)" >&2
  [ -f "$tarball" ] || unpack bullseye linux-source-5.10
  work=$(mktemp -d "$cache/build.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  tar -xf "$tarball" -C "$work" --strip-components=1
  (
    cd "$work"
    make -s tinyconfig
    switches=()
    for option in "${options[@]}"; do
      case $option in
        -*) switches+=(--disable "${option#-}") ;;
        *) switches+=(--enable "$option") ;;
      esac
    done
    if [ "$config" = kernel-5.10.config ]; then
      cc -static -Os -s -o mount-root "$here/mount-root.c"
      printf '%s\n' 'dir /dev 755 0 0' 'nod /dev/console 600 0 0 c 5 1' 'dir /host 755 0 0' \
        'file /init mount-root 755 0 0' >initramfs.list
      switches+=(--set-str INITRAMFS_SOURCE initramfs.list)
    fi
    scripts/config "${switches[@]}"
    make -s olddefconfig
    make -s -j "$(nproc)" bzImage
    [ ${#loopback_suites[@]} = 0 ] || make -s modules
    for suite in "${loopback_suites[@]}"; do
      unpack "$suite" v4l2loopback-dkms
      cp -r "$cache/$suite"/usr/src/v4l2loopback-* "$suite"
      make -s M="$work/$suite" modules
      cp "$suite/v4l2loopback.ko" "$image.$suite.ko"
    done
  ) >&2
  mv "$work/arch/x86/boot/bzImage" "$image"
fi
echo "$image"
