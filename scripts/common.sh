# SPDX-License-Identifier: GPL-3.0-or-later
# shellcheck shell=bash
# What the scripts share. They call it from the root of the checkout.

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

# py3gpp asks for a newer SciPy than Ubuntu 22.04's, and pip would replace that. Its encoder, which
# is all that the tests use, needs none.
# shellcheck disable=SC2034
ldpc_peer=(--no-deps py3gpp==0.6.0)

# Builds the module in a folder, with warnings as errors. It then imports from FOLDER/test_modules.
build_module() { # the folder, CMake's options
    local folder=$1
    shift
    mkdir -p "$folder"
    {
        cmake -S . -B "$folder" -DNCGFDM_WERROR=ON "$@" &&
            cmake --build "$folder" --target _kernels --parallel "$(nproc)"
    } >"$folder/log" 2>&1 || { cat "$folder/log" >&2; return 1; }
}

# Where the other systems' files are kept between runs.
# shellcheck disable=SC2034
roots=$(realpath -m "${NCGFDM_ROOTS:-/var/cache/gr-ncgfdm}")
