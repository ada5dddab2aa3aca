#!/bin/sh
# The guest's first process. The host's file system is its read-only root, and /run/out is shared for writing.
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t debugfs debugfs /sys/kernel/debug
mount -t tmpfs tmpfs /run
mkdir /run/out /run/tmp /run/bin /run/framewire
chmod 1777 /run/tmp
mount -t 9p -o trans=virtio,version=9p2000.L out /run/out

# These give the checkout and Node paths that any user can reach.
touch /run/bin/node
mount --bind "$(cat /run/out/node)" /run/bin/node
mount --bind "$(cat /run/out/checkout)" /run/framewire

export PATH=/run/bin:/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin HOME=/run/tmp TMPDIR=/run/tmp
export XDG_RUNTIME_DIR=/run/tmp FRAMEWIRE_GUEST=1 CI=true NO_COLOR=1
cd /run/framewire && sh /run/out/command </dev/null 2>&1 | cat
sync
# reboot(2) with LINUX_REBOOT_CMD_RESTART, at which QEMU exits. The host's own command would look for its service
# manager, and the old kernel has no ACPI to power off with.
exec perl -e 'syscall(169, 0xfee1dead, 672274793, 0x01234567)'
