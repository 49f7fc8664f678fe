# SPDX-License-Identifier: GPL-3.0-or-later
# shellcheck shell=bash
# What the scripts share. They read it from the root of the checkout.

# Ends a stage that cannot run here. In CI every stage must run.
skip() { # the stage, the reason
    echo "$1: SKIPPED, $2"
    [ "${CI:-}" != true ] || exit 1
    exit 0
}

# Installs those of the packages that are missing. Without apt, it only names them.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "There is no apt here, so install the likes of these yourself: $*"
        return
    fi
    local package missing=() sudo=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    echo "Installing these packages${sudo:+ with sudo}: ${missing[*]}"
    "${sudo[@]}" apt-get update -qq
    # The recommended packages would add SoapySDR's network module, which searches the network.
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 \
        install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# The Debian mirror that this machine uses. Nothing, where it uses none.
debian_mirror() {
    # shellcheck disable=SC2016  # the field is apt's
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Created-By: Packages' | sed -n 1p
}

# Makes a folder with mmdebstrap, unless an earlier run has. One that was cut short is made again.
bootstrap() { # the folder, the suite, mmdebstrap's options
    local folder=$1 suite=$2 mirror
    shift 2
    mkdir -p "$(dirname "$folder")"
    (
        flock 9
        [ ! -d "$folder" ] || exit 0
        install_packages mmdebstrap debian-archive-keyring
        mirror=$(debian_mirror)
        echo "Making $folder from Debian's $suite"
        rm -rf --one-file-system "$folder.partial"
        unshare --mount --propagation private \
            mmdebstrap --quiet "$@" "$suite" "$folder.partial" ${mirror:+"$mirror"}
        mv "$folder.partial" "$folder"
    ) 9>"$folder.lock"
}

# Where the other systems' files are kept between runs.
# shellcheck disable=SC2034
roots=$(realpath -m "${NCGFDM_ROOTS:-/var/cache/gr-ncgfdm}")
