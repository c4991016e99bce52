# shellcheck shell=bash
# Sourced by the other scripts. It moves to the top of the project.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

as_root() {
  if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi
}

# need COMMAND:PACKAGE...   Installs the Debian package of each command that is missing.
need() {
  local pair missing=()
  for pair in "$@"; do
    PATH=$PATH:/usr/sbin:/sbin command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  ((${#missing[@]})) || return 0
  echo "installing ${missing[*]}" >&2
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Builds the release binary and puts it first on PATH.
build() {
  need cc:build-essential fusermount3:fuse3
  cargo build --release --locked
  PATH=$(realpath "${CARGO_TARGET_DIR:-target}/release"):$PATH
}
