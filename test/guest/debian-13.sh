#!/usr/bin/env bash
# Unpacks the programs that the guest needs from Debian 13, once, and prints their root. With --path it only prints that.
# Debian 12's Weston cannot import a dma-buf without a GPU, and its pipewiresrc knows no modifiers.
set -euo pipefail
root=${XDG_CACHE_HOME:-$HOME/.cache}/framewire/trixie
[ "${1:-}" = --path ] || "$(dirname "$0")/../../scripts/debian-root.sh" "$root" amd64 \
  weston libgl1-mesa-dri libegl-mesa0 pipewire pipewire-bin gstreamer1.0-pipewire gstreamer1.0-tools \
  gstreamer1.0-plugins-base coreutils dash
echo "$root"
