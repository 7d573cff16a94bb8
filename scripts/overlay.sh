#!/usr/bin/env bash
# Mounts a throwaway copy of this machine's files at FOLDER/root, for a chroot: overlay.sh FOLDER
# The caller must be in a private mount namespace, with which the mounts end.
set -euo pipefail
work=$1

mount -t tmpfs tmpfs "$work"
mkdir "$work/"{upper,scratch,root}
mount -t overlay overlay -o "lowerdir=/,upperdir=$work/upper,workdir=$work/scratch" "$work/root"
mount --rbind /dev "$work/root/dev"
mount --rbind /proc "$work/root/proc"
