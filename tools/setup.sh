# Sourced by tools/start and tools/test: system packages, and a virtual environment in .venv.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

# install_packages NAME...: those of the Debian packages that are missing.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian. Make sure that you have the likes of: $*" >&2
        return
    fi
    local missing=() sudo=() name
    for name in "$@"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] || missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >&2
}

# install_kwsd EXTRAS PACKAGE...: kwsd with those extras, after what it needs of the system and those packages.
install_kwsd() {
    local stamp=$venv/installed-$1
    if [[ $(getconf LONG_BIT) != 64 ]]; then
        echo "kwsd needs a 64-bit system. On a Raspberry Pi, install the 64-bit Raspberry Pi OS." >&2
        exit 1
    fi
    install_packages python3 python3-venv python3-dev gcc libc6-dev pkg-config libsystemd-dev libportaudio2 \
        libasound2-plugins libspeexdsp1 espeak-ng "${@:2}"
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "kwsd needs Python 3.11 or later, which Debian has from version 12 on." >&2
            exit 1
        fi
        echo "Installing kwsd into $venv" >&2
        local quiet=(--quiet)
        [[ ! -t 2 ]] || quiet=() # someone is waiting, and pip shows its progress
        [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
        local pip=("$venv/bin/pip" install "${quiet[@]}" --disable-pip-version-check) wanted=(--editable "${root}[$1]")
        # For the tests' many packages, uv takes a fifth of the time. It knows nothing of pip's settings, and may fail.
        { [[ $1 == test ]] && "${pip[@]}" uv && "$venv/bin/uv" pip install --quiet --python "$venv" "${wanted[@]}"; } >&2 ||
            "${pip[@]}" "${wanted[@]}" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
    export PATH=$venv/bin:$PATH
}
