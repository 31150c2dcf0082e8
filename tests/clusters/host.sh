#!/bin/sh
# host.sh NAME FOLDER [OVERLAY]: makes a host out of the new namespaces that it runs in, and then idles.
# Whatever a cluster's programs would change on a machine is replaced by the host's own, or is made read-only.
set -eu
name=$1 folder=$2
hostname "$name"
cd "$folder"
mkdir lib log etc etc-work

if [ $# = 3 ]; then mount -t overlay overlay -o "lowerdir=$3/usr:/usr" /usr; fi
mount -t tmpfs -o mode=755 tmpfs /run # which hides the sockets of the machine's own engines
mount -t tmpfs -o mode=755 tmpfs /opt
mount --bind lib /var/lib
mount --bind log /var/log
mount -t overlay overlay -o "lowerdir=/etc,upperdir=$folder/etc,workdir=$folder/etc-work" /etc
rm -rf /etc/hosts /etc/resolv.conf /etc/docker /etc/containerd /etc/cni
cp ../hosts /etc/hosts
: >/etc/resolv.conf
mount --bind /dev/null /dev/kmsg

# In our cgroup namespace, a hierarchy that is mounted afresh has the host's own cgroup as its root.
umount --recursive --lazy /sys
mount -t sysfs -o ro sysfs /sys
mount -t tmpfs tmpfs /sys/fs/cgroup
for controllers in $(cut -d: -f2 /proc/self/cgroup); do
    place=/sys/fs/cgroup/${controllers#name=}
    case $controllers in name=*) controllers=none,$controllers ;; esac
    mkdir "$place"
    mount -t cgroup -o "$controllers" cgroup "$place"
done

# Only the settings of our own network namespace can be written.
mount --bind /proc/sys /proc/sys
mount --bind /proc/sys/net /proc/sys/net
mount -o remount,bind,ro /proc/sys
# The kubelet insists on these values. Plain files show them to it, and the kernel's own stay as they are.
for setting in kernel/panic=10 kernel/panic_on_oops=1 vm/overcommit_memory=1; do
    file=$(mktemp -p /run)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
done

mount --make-rshared /
: >ready
exec sleep infinity
