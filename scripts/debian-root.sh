# shellcheck shell=bash
# Sourced by the checks that need a fresh Debian in a folder. They run as root.

# What pip and Hugging Face's client need of this environment to reach their indexes from inside.
network_settings() {
    env | grep -E '^(HF_HUB_[A-Z_]*|HF_ENDPOINT|PIP_(CERT|INDEX_URL|DEFAULT_TIMEOUT)|SSL_CERT_FILE|REQUESTS_CA_BUNDLE|(https?|no)_proxy)=' || true
}

need_commands() {
    local command
    if [ "$(id -u)" != 0 ]; then
        echo "$0 must run as root" >&2
        exit 2
    fi
    for command in "$@"; do
        if ! command -v "$command" >/dev/null; then
            echo "$0 needs $command; install it with apt" >&2
            exit 2
        fi
    done
}

# debian_root FOLDER SUITE PACKAGES [OPTION]…: trusts the certificates that this machine trusts.
debian_root() {
    debootstrap --variant=minbase --include="ca-certificates${3:+,$3}" "${@:4}" "$2" "$1" >"$1.log" 2>&1 ||
        { tail "$1.log" >&2; return 1; }
    cp -L /etc/ssl/certs/ca-certificates.crt "$1/etc/ssl/certs/"
    cp -L /etc/hosts /etc/resolv.conf "$1/etc/"
    rm -f "$1"/var/cache/apt/archives/*.deb
}

need_model_folder() {
    if [ ! -d "${AMR2_MODELS_FROM:-}" ]; then
        echo "$0 needs AMR2_MODELS_FROM to name a folder that has the MobileNets" >&2
        exit 2
    fi
}

# copy_source ROOT: the project in /source, and the MobileNets in /mirror.
copy_source() {
    mkdir "$1/source" "$1/mirror"
    cp -r pyproject.toml README.md config edge models server shared scripts systemd "$1/source"
    cp "$AMR2_MODELS_FROM"/*.tflite "$1/mirror"
}

# Sets $work to a folder that is removed at the end.
make_work_folder() {
    work=$(mktemp -d)
    chmod 755 "$work"
    trap remove_work_folder EXIT
}

remove_work_folder() { rm -rf --one-file-system "$work"; }

# check DESCRIPTION COMMAND…
check() {
    echo "Checking that $1"
    "${@:2}" || { echo FAILED >&2; exit 1; }
}

fails() { ! "$@" >/dev/null 2>&1; }
