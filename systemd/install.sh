#!/bin/sh
# Installs the units, the user and the device rules. With DESTDIR it only copies the files there, for an image.
set -eu
here=$(dirname "$0")
root=${DESTDIR:-}

fail() {
  echo "$1" >&2
  exit 1
}

if [ -z "$root" ]; then
  [ "$(id -u)" = 0 ] || fail "This installs a system service, and so needs root. Run it with sudo."
  for program in node framewire; do
    found=$(PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin command -v $program) ||
      fail "The service looks for $program in /usr/local/bin and /usr/bin, and it is in neither. Install it there."
    case $(readlink -f "$found") in
    /home/* | /root/*) fail "$found leads into a home folder, which the service cannot see. Install it from a tarball: see docs/deployment.md." ;;
    esac
  done
fi

install -D -m 644 -t "$root/usr/local/lib/systemd/system" "$here/framewire@.service" "$here/framewire@.socket"
install -D -m 644 -t "$root/usr/local/lib/systemd/user" "$here/framewire-pipewire@.service"
install -D -m 644 -t "$root/usr/local/lib/sysusers.d" "$here/framewire.conf"
# udev looks a rule's group up as it first reads the rule, which it may do at any moment. So the groups come first.
[ -n "$root" ] || systemd-sysusers framewire.conf
install -D -m 644 -t "$root/etc/udev/rules.d" "$here/70-framewire.rules"
install -d -m 755 "$root/etc/framewire"
if [ -z "$(ls -A "$root/etc/framewire")" ]; then
  echo '{ "extends": "standard" }' >"$root/etc/framewire/camera.json"
  chmod 644 "$root/etc/framewire/camera.json"
fi
[ -z "$root" ] || exit 0

udevadm control --reload
udevadm trigger --settle --subsystem-match=video4linux --subsystem-match=media --subsystem-match=dma_heap
for node in /dev/ion /dev/galcore /dev/pxp_device /dev/neutron[0-9]* /dev/ethosu[0-9]* /dev/mali[0-9]* /dev/mpp_service /dev/rga; do
  [ ! -c "$node" ] || udevadm trigger --settle "$node"
done
systemctl daemon-reload
echo "Installed. Start /etc/framewire/camera.json with: systemctl enable --now framewire@camera"
