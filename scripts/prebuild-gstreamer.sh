#!/usr/bin/env bash
# Builds the GStreamer plugin, and the program that runs a gst: source, into prebuilds/gstreamer-linux-ARCH.
# scripts/prebuild.sh runs it. They are linked against Debian 12's GStreamer, and use nothing that 1.20 lacks.
#
#   scripts/prebuild-gstreamer.sh ARCH TRIPLET DEBIAN_ARCH
set -euo pipefail
cd "$(dirname "$0")/.."
arch=$1 triplet=$2
cache=${XDG_CACHE_HOME:-$HOME/.cache}/framewire
root=$cache/gstreamer-$3
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

sources=$(find clients/gstreamer clients/c/{src,include} core -name '*.[ch]' | sort |
  xargs cat "$0" clients/{c,gstreamer}/Makefile | sha256sum | cut -c 1-16)
built=$cache/plugin-$arch-$sources
if [ ! -d "$built" ]; then
  if ! DEBIAN_SUITE=bookworm DEBIAN_ALONE=1 scripts/debian-root.sh "$root" "$3" libglib2.0-{0,dev} \
    libgstreamer1.0-{0,dev} libgstreamer-plugins-base1.0-{0,dev} >"$scratch/log" 2>&1; then
    echo "No framewiresink for $arch, as Debian 12's GStreamer cannot be had: $(tail -n 1 "$scratch/log")" >&2
    exit 0
  fi
  libraries=$root/usr/lib/$triplet
  headers="-isystem $root/usr/include/gstreamer-1.0 -isystem $root/usr/include/glib-2.0 -isystem $libraries/glib-2.0/include"
  # The libraries that GStreamer's own need are not there, and the linker warns of each.
  make -s -j "$(nproc)" -C clients/gstreamer BUILD="$scratch" CC="$triplet-gcc" AR="$triplet-ar" \
    CFLAGS=-O2 LDFLAGS='-s -Wl,--allow-shlib-undefined' \
    GST_CFLAGS="$headers -DGLIB_VERSION_MAX_ALLOWED=GLIB_VERSION_2_64 -DGLIB_VERSION_MIN_REQUIRED=GLIB_VERSION_2_64" \
    GST_LIBS="-L$libraries -lgstvideo-1.0 -lgstallocators-1.0 -lgstbase-1.0 -lgstreamer-1.0 -lgobject-2.0 -lglib-2.0" \
    >"$scratch/log" 2>&1 || { cat "$scratch/log" >&2 && exit 1; }
  mkdir "$scratch/done"
  mv "$scratch"/{libgstframewire.so,framewire-gst} "$scratch/done"
  rm -rf "$cache/plugin-$arch"-*
  mv "$scratch/done" "$built"
fi
mkdir -p "prebuilds/gstreamer-linux-$arch"
cp "$built"/* "prebuilds/gstreamer-linux-$arch"
echo "framewiresink for $arch needs GStreamer 1.20 and $("$triplet-nm" -Du "$built"/* | grep -oE 'GLIBC_[0-9.]+' | sort -V | tail -n 1 | sed 's/GLIBC_/glibc /'), or later." >&2
