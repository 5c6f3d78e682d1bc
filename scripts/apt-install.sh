#!/bin/sh
# Install whichever of the named Debian packages are missing.
#
#   scripts/apt-install.sh PACKAGE...
#
# Where that cannot be done it says why and what to run, and exits with status 3.
set -eu

missing=
for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

give_up() {
    echo "Could not install$missing: $1 Tests that need them are skipped." >&2
    echo "On Debian, run as root: apt-get install --no-install-recommends$missing" >&2
    exit 3
}

command -v apt-get >/dev/null || give_up "this system has no apt-get."
as_root=
if [ "$(id -u)" != 0 ]; then
    sudo -n true 2>/dev/null || give_up "apt-get needs root, and sudo is absent or asks for a password."
    as_root="sudo -n"
fi
apt="$as_root env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300"
# One unreachable source fails the update, though the others may well have the packages.
$apt update || true
# shellcheck disable=SC2086
$apt install -y --no-install-recommends $missing || give_up "apt-get failed."
