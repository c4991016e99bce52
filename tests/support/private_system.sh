# shellcheck shell=bash
# Starts a private system that has no /etc/filesystems, and makes the directory m.
private_system
rm -f /etc/filesystems
mkdir m
