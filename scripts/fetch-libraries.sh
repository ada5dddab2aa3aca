#!/usr/bin/env bash
# Puts libyuv and libjpeg-turbo for a board into a folder, with their licences. They are this Debian machine's own release
# of them, from its own sources of packages. Nothing is installed, and it needs no root.
#
#   scripts/fetch-libraries.sh x64|arm64|arm FOLDER
set -euo pipefail

case $1 in
x64) arch=amd64 ;;
arm) arch=armhf ;;
*) arch=$1 ;;
esac
mkdir -p "$2"
out=$(realpath "$2")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p lists/partial cache
apt=(apt-get -qq -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)"
  -o "Dir::State::Lists=$work/lists" -o "Dir::State::status=/dev/null" -o "Dir::Cache=$work/cache")
"${apt[@]}" update
# Debian's libyuv links to libjpeg.
declare -A files=([libyuv0]=libyuv.so.0 [libturbojpeg0]=libturbojpeg.so.0 [libjpeg62-turbo]=libjpeg.so.62)
"${apt[@]}" download "${!files[@]}"
for package in "${!files[@]}"; do
  dpkg-deb -x "$package"_*.deb root
  cp -L root/usr/lib/*/"${files[$package]}" "$out"
  cp "root/usr/share/doc/$package/copyright" "$out/$package.copyright"
done
