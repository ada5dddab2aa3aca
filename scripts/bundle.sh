#!/usr/bin/env bash
# Makes one archive with Framewire, its dependencies and its systemd files, to unpack at / on a board or in an image.
#
#   npm run bundle -- x64|arm64|arm [--ffmpeg] [--out FOLDER]
#
# --ffmpeg adds node-av, a GPL build of FFmpeg, for software codecs, snapshots and video files. Node is not included.
set -euo pipefail
cd "$(dirname "$0")/.."

usage() { echo "Usage: npm run bundle -- x64|arm64|arm [--ffmpeg] [--out FOLDER]" >&2 && exit 2; }
arch='' ffmpeg='' out=${INIT_CWD:-$PWD}
while [ $# -gt 0 ]; do
  case $1 in
  x64 | arm64 | arm) arch=$1 ;;
  aarch64) arch=arm64 ;;
  armhf) arch=arm ;;
  --ffmpeg) ffmpeg=-ffmpeg ;;
  --out) shift && out=$(cd "${INIT_CWD:-.}" && realpath -e "${1:?--out needs a folder}") ;;
  *) usage ;;
  esac
  shift
done
[ -n "$arch" ] || usage
[ "$arch$ffmpeg" != arm-ffmpeg ] || { echo "node-av has no build for armhf. Leave --ffmpeg out." >&2 && exit 2; }

root=$(mktemp -d)
trap 'rm -rf "$root" prebuilds' EXIT
package=$root/usr/local/lib/node_modules/framewire
mkdir -p "$package" "$root/usr/local/bin"
scripts/prebuild.sh "$arch"
[ -f "prebuilds/linux-$arch.node" ] || exit 1
npm pack --dry-run --json --ignore-scripts | node -e 'for (const { path } of JSON.parse(fs.readFileSync(0))[0].files) console.log(path)' |
  tar -c -T - | tar -x -C "$package"

# The lock file gives the versions that were tested.
cp package-lock.json "$package"
(
  cd "$package"
  npm pkg delete scripts.prepare devDependencies peerDependencies
  [ -n "$ffmpeg" ] || npm pkg delete optionalDependencies.node-av
  npm install --loglevel error --no-audit --no-fund --ignore-scripts --os linux --cpu "$arch" --libc glibc >&2
  rm package-lock.json node_modules/.package-lock.json
)
scripts/fetch-libraries.sh "$arch" "$package/libraries" >&2
if [ "$arch" = arm ]; then
  # npm installs these whatever the machine, though neither has a build for it.
  rm -rf "$package"/node_modules/{zeromq,node-datachannel}
  echo "This bundle has no ZeroMQ, WebRTC or software codecs: zeromq, node-datachannel and node-av have no build for armhf." >&2
fi
chmod 755 "$package/dist/cli/main.js"
ln -s ../lib/node_modules/framewire/dist/cli/main.js "$root/usr/local/bin/framewire"
DESTDIR=$root sh systemd/install.sh
# Unpacking a later bundle must not replace the user's configuration.
rm -r "$root/etc/framewire"

# It lists no folders, so that those on the board keep their owners and modes.
archive=$out/framewire-$(node -p 'require("./package.json").version')-linux-$arch$ffmpeg.tar.gz
(cd "$root" && find etc usr ! -type d -print0 | tar -czf "$archive" --owner 0 --group 0 --mode go-w,a+r --null -T -)
echo "$archive"
