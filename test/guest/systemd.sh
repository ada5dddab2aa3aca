#!/bin/bash
# Boots systemd inside the guest, installs the service as the manual says, and writes what happens as lines of JSON.
set -euo pipefail
package=/usr/local/lib/node_modules/framewire

boot() {
  for folder in /etc /var /usr/local; do
    mkdir -p "/run/tmp/upper$folder" "/run/tmp/work$folder"
    mount -t overlay overlay -o "lowerdir=$folder,upperdir=/run/tmp/upper$folder,workdir=/run/tmp/work$folder" $folder
  done
  mount -t tmpfs tmpfs /tmp
  rm -rf $package /usr/local/bin/{node,framewire} /etc/framewire
  mkdir -p $package /var/out /var/units
  touch /usr/local/bin/node
  mount --bind /run/bin/node /usr/local/bin/node
  mount --bind /run/framewire $package
  mount --bind /run/out /var/out
  printf '#!/bin/sh\nexec node %s/dist/cli/main.js "$@"\n' $package >/usr/local/bin/framewire
  chmod 755 /usr/local/bin/framewire
  cd /
  mount -t tmpfs tmpfs /run

  # No unit of the machine's own is started.
  for target in sysinit basic sockets; do printf '[Unit]\nDefaultDependencies=no\n' >/var/units/$target.target; done
  cp /lib/systemd/system/systemd-journald.{service,socket} /var/units
  cat >/var/units/try.service <<END
[Unit]
Wants=systemd-journald.socket
After=systemd-journald.socket
[Service]
ExecStart=/bin/bash $package/test/guest/systemd.sh try
ExecStopPost=/bin/systemctl exit --force
StandardOutput=append:/var/out/result
StandardError=file:/dev/console
END
  ln -s /lib/systemd/system/{systemd-exit.service,exit.target} /var/units
  exec env -i container=test SYSTEMD_GENERATOR_PATH=/nonexistent SYSTEMD_LOG_LEVEL=warning \
    SYSTEMD_UNIT_PATH=/var/units:/usr/local/lib/systemd/system /lib/systemd/systemd --unit=try.service
}

say() { printf '{"%s": %s}\n' "$1" "$2"; }
code() { "$@" >&2 && echo 0 || echo $?; }
property() { systemctl show --value -p "$1" framewire@camera; }
as_user() { setpriv --reuid 4321 --regid 4321 "$@"; }

try() {
  trap 'journalctl --no-pager -o cat -u framewire@camera >&2' EXIT
  /lib/systemd/systemd-udevd --daemon
  udevadm control --ping --timeout 300
  sh $package/systemd/install.sh >&2
  say group "\"$(stat -c %G /dev/video0)\""
  [ "$(stat -c %G /dev/video0)" = video ]
  # The guest is emulated, and may be very slow.
  mkdir /var/units/framewire@.service.d
  printf '[Service]\nTimeoutStartSec=600\nWatchdogSec=300\n' >/var/units/framewire@.service.d/slow.conf
  # Dummies of an NPU, and of a device that the unit does not name. Each has the number of one that is there.
  mknod -m 660 /dev/neutron0 c 4 64
  mknod -m 660 /dev/stranger0 c 5 1
  chgrp video /dev/neutron0 /dev/stranger0
  printf '[Service]\nExecStartPre=-/bin/sh -c "true <>/dev/%s && touch %%S/framewire/camera/%s"\n' neutron0 neutron0 stranger0 stranger0 \
    >/var/units/framewire@.service.d/devices.conf
  systemctl daemon-reload
  local sockets=/run/framewire/camera watch
  watch=(--groups "$(getent group framewire | cut -d: -f3)")
  echo '{ "extends": "standard", "nodes": { "camera": { "resolution": "360p", "memory": "heap" } } }' >/etc/framewire/camera.json

  systemctl start framewire@camera.socket
  say before "\"$(property ActiveState)\""
  # As from a container: another user, no network, and nothing of /run but the socket's folder.
  say received "$(unshare --mount --net sh -c "mount --bind $sockets /mnt && mount -t tmpfs tmpfs /run &&
    exec setpriv --reuid 4321 --regid 4321 ${watch[*]} framewire receive /mnt/default.sock -f 3 -t 0 --json")"
  systemctl start framewire@camera
  say after "\"$(property ActiveState)\""
  say opened "\"$(ls /var/lib/framewire/camera)\""
  say sandbox "$(framewire selftest -d /dev/neutron0 --json)"
  say user "\"$(stat -c %U "/proc/$(property MainPID)")\""
  say status "$(framewire status $sockets/control.sock -t 0 --json)"
  say stranger "$(code as_user --clear-groups framewire status $sockets/default.sock -t 0)"
  say watcherControls "$(code as_user "${watch[@]}" framewire ctl $sockets/default.sock set brightness=10 -t 0)"

  local pid
  pid=$(property MainPID)
  echo '{ "extends": "standard", "nodes": { "camera": { "resolutoin": "360p" } } }' >/etc/framewire/camera.json
  say badReload "$(code systemctl reload framewire@camera)"
  echo '{ "extends": "standard", "nodes": { "camera": { "resolution": "640x480" } } }' >/etc/framewire/camera.json
  say goodReload "$(code systemctl reload framewire@camera)"
  say reloaded "$(framewire receive $sockets/default.sock -f 1 -t 0 --json)"
  say samePid "$([ "$pid" = "$(property MainPID)" ] && echo true || echo false)"
  systemctl stop framewire@camera
  say result "\"$(property Result)\""
  say socketStays "$([ -S $sockets/default.sock ] && echo true || echo false)"
}

case ${1:-} in
boot | try) "$1" ;;
*) unshare --pid --fork --mount --mount-proc bash "$0" boot ;;
esac
