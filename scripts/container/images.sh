# shellcheck shell=bash disable=SC2154,SC2034  # scripts/check-container shares the variables
# Building the images and starting them, with no Docker engine or registry.

# Both buildah and podman keep everything in $work.
use_own_storage() {
    local driver=vfs
    if buildah --root "$work/storage" --runroot "$work/run" --storage-driver overlay \
        --storage-opt overlay.skip_mount_home=true info >/dev/null 2>&1; then
        driver=overlay
    else
        rm -rf "$work"/storage/overlay*
    fi
    printf '[storage]\ndriver = "%s"\ngraphroot = "%s"\nrunroot = "%s"\n' \
        $driver "$work/storage" "$work/run" >"$work/storage.conf"
    printf '[storage.options.overlay]\nskip_mount_home = "true"\n' >>"$work/storage.conf"
    # runc, since crun does not run where cgroups v1 and v2 are mixed.
    printf '[engine]\nruntime = "runc"\ntmp_dir = "%s"\n' "$work/podman" >"$work/containers.conf"
    printf '[network]\nnetwork_backend = "netavark"\nnetwork_config_dir = "%s"\n' \
        "$work/networks" >>"$work/containers.conf"
    export CONTAINERS_STORAGE_CONF=$work/storage.conf CONTAINERS_CONF=$work/containers.conf
    export BUILDAH_ISOLATION=chroot
}

has_image() { buildah inspect --type image "localhost/$1" >/dev/null 2>&1; }

# make_base SUITE PACKAGES: the image amr2-base-SUITE.
make_base() {
    local base setting
    if has_image "amr2-base-$1"; then return; fi
    echo "Making a base image of Debian $1 for $ARCH"
    rm -rf --one-file-system "$work/base"
    debian_root "$work/base" "$1" "$2" --arch="$ARCH"
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$work/base" /
    buildah config --arch "$ARCH" "$base"
    while read -r setting; do buildah config --env "$setting" "$base"; done < <(network_settings)
    buildah commit --quiet --rm "$base" "amr2-base-$1" >/dev/null
    rm -rf --one-file-system "$work/base"
}

# build NAME SUITE OPTION…
build() {
    echo "Building $1"
    buildah bud --format docker --layers --pull-never --platform "linux/$ARCH" -t "$1" \
        --build-arg "BASE=localhost/amr2-base-$2" "${@:3}" . >"$work/build.log" 2>&1 ||
        { tail -40 "$work/build.log"; exit 1; }
    echo "$1 is $(buildah images --format '{{.Size}}' "localhost/$1")."
}

image_setting() {
    buildah inspect --type image "localhost/$1" |
        python3 -c "import json, sys; print(*json.load(sys.stdin)['Docker']['config']$2, sep='\n')"
}

# use_image NAME: a new container. The image's own entry point and health check are what is tested.
use_image() {
    container=$(buildah from --pull-never "localhost/$1")
    inside=(buildah run "$container" --)
    mapfile -t entrypoint < <(image_setting "$1" "['Entrypoint']")
    mapfile -t health < <(image_setting "$1" "['Healthcheck']['Test'][1:]")
}

# eventually COMMAND…
eventually() {
    local until=$((SECONDS + patience_s))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < until)) || return 1
        sleep 0.5
    done
}

until_healthy() { eventually "${inside[@]}" "${health[@]}"; }

# offline COMMAND: with loopback alone. What it starts ends with its namespace's first process.
offline() {
    unshare --net --pid --uts --fork --kill-child --mount-proc bash -euo pipefail -c \
        "$(declare -p work patience_s); $(declare -f); ip link set lo up; $1"
}
