#!/usr/bin/env bash
# Unpacks Debian packages, and all that they depend on, into a folder: a root for chroot, qemu-user -L or --sysroot.
# They come from the Debian mirror that this machine's apt uses. No install script runs, so ARCH may be a foreign one.
#
#   scripts/debian-root.sh DIR ARCH PACKAGE...
#
# DEBIAN_SUITE chooses the release; the default is trixie, Debian 13. DEBIAN_OMIT names dependencies to do without.
# With DEBIAN_ALONE set, only the packages that are named are unpacked.
# A folder that was made from the same arguments is left as it is. One that was made from others is replaced.
set -euo pipefail

fail() { echo "$0: $*" >&2 && exit 1; }
[ $# -ge 3 ] || fail "usage: $0 DIR ARCH PACKAGE..."
root=$(realpath -m "$1") arch=$2 suite=${DEBIAN_SUITE:-trixie}
shift 2
read -ra omitted <<<"${DEBIAN_OMIT:-}"
recipe="$suite $arch $* without: ${omitted[*]}${DEBIAN_ALONE:+ all}"

mkdir -p "$(dirname "$root")"
exec 9>"$root.lock"
flock 9
if [ -f "$root/.debian-root" ]; then
  [ "$(cat "$root/.debian-root")" != "$recipe" ] || exit 0
elif [ -e "$root" ] && [ -n "$(ls -A "$root")" ]; then
  fail "$root holds files that this script did not make. Name a new folder."
fi

# shellcheck disable=SC2016 # The $(...) is a field of apt's.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
[ -n "$mirror" ] || fail "apt knows no Debian mirror. Run apt-get update on a Debian machine."

# Under the lock, this folder can only be what a killed run left.
work=$root.partial
rm -rf "$work"
trap 'rm -rf "$work"' EXIT
mkdir -p "$work"/{lists/partial,archives/partial,none} "$work"/root/{dev,proc,run,sys,tmp,usr/{bin,lib,lib64,sbin}}
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >"$work/sources.list"

# apt takes the omitted packages to be installed, in a version that satisfies everything.
for package in "${omitted[@]}"; do
  printf 'Package: %s\nStatus: install ok installed\nArchitecture: %s\nVersion: 99:0\n\n' "$package" "$arch"
done >"$work/status"

apt=(apt-get -qq -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)"
  -o "Dir::State=$work" -o "Dir::State::status=$work/status" -o "Dir::Cache=$work" -o Acquire::Languages=none
  -o "Dir::Etc::SourceList=$work/sources.list" -o "Dir::Etc::SourceParts=$work/none"
  -o "Dir::Etc::Preferences=$work/none/preferences" -o "Dir::Etc::PreferencesParts=$work/none")
# The machine's hooks, which refresh its own caches, have nothing to do here.
printf '#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n' >"$work/apt.conf"
"${apt[@]}" -c "$work/apt.conf" update --error-on=any >&2
if [ -n "${DEBIAN_ALONE:-}" ]; then
  (cd "$work/archives" && "${apt[@]}" download "$@" >&2)
else
  "${apt[@]}" install --download-only --no-install-recommends --yes "$@" >&2
fi

for folder in bin lib lib64 sbin; do ln -s "usr/$folder" "$work/root/$folder"; done
for archive in "$work"/archives/*.deb; do
  dpkg-deb --fsys-tarfile "$archive" | tar -x -C "$work/root" --keep-directory-symlink --no-same-owner \
    --exclude ./usr/share/doc --exclude ./usr/share/man --exclude ./usr/share/locale
done

# An absolute link would lead out of the root, for anything but chroot.
find "$work/root" -type l -lname '/*' -print0 | while read -rd '' link; do
  ln -sfnr "$work/root$(readlink "$link")" "$link"
done

echo "$recipe" >"$work/root/.debian-root"
rm -rf --one-file-system "$root"
mv "$work/root" "$root"
