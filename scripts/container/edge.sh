# shellcheck shell=bash disable=SC2154  # scripts/check-container sets the variables
# The checks of the edge's Dockerfile and compose.yaml. Each runs in a namespace of its own.

page() { curl -fsS --noproxy '*' --max-time 30 "127.0.0.1:8501/$1" "${@:2}"; }
answers_with() { test "$(page "$2" -o /dev/null -w '%{http_code}' "${@:3}" 2>/dev/null)" = "$1"; }
daemon() { pgrep --oldest --full '^[^ ]*python -m amr2_edge.container$'; }

# prints PATTERN COMMAND…
prints() {
    local text
    text=$("${@:2}") && grep -qE "$1" <<<"$text"
}

new_folders() {
    run=$(mktemp -d "$work/edge-XXXXXX")
    mkdir -m 755 "$run/data" "$run/media"
    trap show_logs_on_failure EXIT
}

show_logs_on_failure() { [ $? = 0 ] || tail -n 30 "$run"/*.log; }

# new_edge OPTION…: a new container on the same volume.
new_edge() {
    use_image amr2-edge
    inside=(buildah run --volume "$run/data:/data" --volume "$run/media:/media:ro" "$@" "$container" --)
}

start_edge() {
    "${inside[@]}" "${entrypoint[@]}" >>"$run/edge.log" 2>&1 &
    started=$!
    until_healthy && eventually page healthz
}

stop_edge() {
    local pid
    pid=$(daemon) && kill -TERM "$pid" &&
        timeout 10 tail --pid "$pid" --sleep-interval 0.1 -f /dev/null && wait "$started"
}

start_broker() {
    mosquitto -p 1883 >"$run/broker.log" 2>&1 &
    eventually mosquitto_sub -h 127.0.0.1 -t any -E
}

# The discovery messages that the broker has kept, with their topics.
entities() {
    { mosquitto_sub -h 127.0.0.1 -t 'homeassistant/#' -v -W 2 2>/dev/null || true; } | sort
}

# picture FORMAT: made by the image's own libraries.
picture() {
    "${inside[@]}" python -c 'import sys, PIL.Image, pillow_heif; pillow_heif.register_heif_opener()
PIL.Image.radial_gradient("L").convert("RGB").save(sys.stdout.buffer, sys.argv[1])' "$1"
}

has_label() { prints "$1.*\"label\": ?\"|\"label\": ?\".*$1" "${inside[@]}" amr2-container results --json; }
has_entities() { test "$(entities)" = "$1"; }
runs_as_amr2() { grep -qP '^Uid:(\t10001){4}$' "/proc/$(daemon)/status"; }
is_well() { prints '"healthy": ?true' "${inside[@]}" amr2-container status --json; }

edge_checks() {
    local token before pid
    new_folders
    new_edge --hostname first
    check "the image is for $ARCH" prints "^$ARCH$" "${inside[@]}" dpkg --print-architecture
    check "it can read streams" "${inside[@]}" python -c 'import av; av.codec.Codec("h264")'
    check "the health check fails with no daemon" fails "${inside[@]}" "${health[@]}"
    check "it starts offline with no configuration, and becomes healthy" start_edge
    check "started as root, it goes on as user 10001" runs_as_amr2
    check "it reports no problem" eventually is_well
    token=$("${inside[@]}" amr2-container token)
    check "its log says how to read the token" grep -q 'amr2-container token' "$run/edge.log"
    check "its log does not hold the token" fails grep -F "$token" "$run/edge.log"
    check "the page is refused without the token" answers_with 401 ""
    check "the page opens with it" answers_with 200 "" --user "any:$token"

    pid=$(daemon)
    kill -STOP "$pid"
    check "the health check fails while the daemon is frozen" fails "${inside[@]}" "${health[@]}"
    kill -CONT "$pid"
    check "it passes again afterwards" until_healthy
    check "SIGTERM ends it within 10 s, with status 0" stop_edge

    cat >"$run/data/edge.toml" <<'TOML'
solver = "cbc"

[[sources]]
type = "folder"
path = "/media"

[[outputs]]
type = "mqtt"
host = "127.0.0.1"
TOML
    picture JPEG >"$run/media/one.jpg"
    picture HEIF >"$run/media/two.heic"
    start_broker
    check "it starts with an edge.toml that requires CBC" start_edge
    check "it labels a JPEG in /media" eventually has_label one.jpg
    check "it labels a HEIC" eventually has_label two.heic
    check "it announces its entities" eventually prints '/config ' entities
    check "it stops again" stop_edge
    before=$(entities)
    kill "$(pgrep -x mosquitto)" # so that the next container must announce them anew
    eventually fails pgrep -x mosquitto
    start_broker

    buildah rm "$container" >/dev/null
    new_edge --hostname second --user 10001:10001
    check "a new container starts on that volume, under another host name and not as root" start_edge
    check "it is the same device" eventually has_entities "$before"
    check "it has the same token" answers_with 200 "" --user "any:$token"
    check "it has the same results, and labels nothing twice" \
        test "$("${inside[@]}" amr2-container results --json | wc -l)" = 2
    check "it stops" stop_edge
    buildah rm "$container" >/dev/null
}

sidebar() { curl -fsS --noproxy '*' --max-time 30 --cookie "$run/cookies" "$panel/$1" "${@:2}"; }
sidebar_post() { sidebar "$1" -H 'Content-Type: application/json' --data-binary "$2"; }

add_first_camera() {
    local entry
    entry=$(sidebar_post setup/cameras '{"system": "home-assistant"}' | python3 -c 'import json, sys
print(json.dumps({"id": 32 * "a", "values": json.load(sys.stdin)["cameras"][0]["values"]}))') &&
        sidebar_post setup/sources "$entry" >/dev/null
}

# As the Supervisor starts it: as root, on a /data that is root's, with config.yaml's options.
app_checks() {
    local given panel
    new_folders
    new_edge
    picture JPEG >"$run/camera.jpg"
    buildah rm "$container" >/dev/null
    "$work/tools/bin/python" -c 'import json, sys, yaml
json.dump(yaml.safe_load(sys.stdin)["options"], sys.stdout)' <config.yaml >"$run/data/options.json"
    chmod 600 "$run/data/options.json"
    start_broker
    PYTHONPATH=. "$work/tools/bin/python" scripts/container/supervisor.py \
        "$run/camera.jpg" "$run/given" >"$run/supervisor.log" 2>&1 &
    eventually test -s "$run/given"
    mapfile -t given <"$run/given"
    curl -fsS --noproxy '*' --cookie-jar "$run/cookies" -o /dev/null "${given[0]}"
    panel=${given[1]} given=("${given[@]:2}")

    new_edge "${given[@]/#/--env=}"
    check "it starts as Home Assistant's app" start_edge
    check "the app runs as user 10001" runs_as_amr2
    check "the page opens through ingress with no token" prints '<html' sidebar ""
    check "a request that only claims to come from ingress is refused" answers_with 401 "" \
        -H 'X-Ingress-Path: /api/hassio_ingress/any' -H 'X-Forwarded-For: 127.0.0.2'
    check "Home Assistant's camera can be picked" add_first_camera
    check "its pictures are labelled" eventually has_label Garage
    check "it finds the broker, and announces the camera there" eventually prints Garage entities
    check "the app reports no problem" eventually is_well
    check "the app stops" stop_edge
    buildah rm "$container" >/dev/null
}

compose() {
    "$work/tools/bin/podman-compose" -f compose.yaml --env-file "$run/env" "$@" >>"$run/compose.log" 2>&1
}

# The health check is run by hand, for podman leaves it to systemd.
compose_up() {
    trap 'show_logs_on_failure; compose down --volumes' EXIT
    compose up -d --no-build
    inside=(podman exec amr2_edge_1)
    mapfile -t health < <(image_setting amr2-edge "['Healthcheck']['Test'][1:]")
    until_healthy && eventually page healthz
}

back_up() {
    "${inside[@]}" amr2-container backup /data/home.amr2 >/dev/null &&
        podman cp amr2_edge_1:/data/home.amr2 "$run" && test -s "$run/home.amr2"
}

edge_compose_checks() {
    local token
    new_folders
    touch "$run/env"
    check "compose.yaml starts the edge" compose_up
    check "it starts no server" test "$(podman ps --format '{{.Names}}')" = amr2_edge_1
    check "the edge alone reports no problem" eventually is_well
    check "its root is read-only" "${inside[@]}" grep -qE '^\S+ / \S+ ro,' /proc/mounts
    check "it has no capabilities" grep -qP '^CapBnd:\t0+$' "/proc/$(daemon)/status"
    token=$("${inside[@]}" amr2-container token)
    check "the published port is refused without the token" answers_with 401 ""
    check "a backup can be made and copied out" back_up
    compose down
    check "it comes up again after down" compose_up
    check "the same token opens the page" answers_with 200 "" --user "any:$token"
}

pair_compose_checks() {
    new_folders
    echo COMPOSE_PROFILES=server >"$run/env"
    check "compose.yaml starts the edge with the profile server" compose_up
    check "the server publishes no port" test -z "$(podman port amr2_amr2-server_1)"
    check "the server has no route beyond the edge" \
        fails podman exec amr2_amr2-server_1 grep -P '^\S+\t00000000\t' /proc/net/route
    picture JPEG | podman exec --interactive amr2_edge_1 tee /tmp/one.jpg >/dev/null
    check "the daemon knows the server" \
        eventually prints '"kind": ?"server"' "${inside[@]}" amr2-container status --json
    check "it reports no problem" eventually is_well
    check "the server labels a picture for the edge" \
        prints '"device": ?"server"' "${inside[@]}" amr2-container classify --json /tmp/one.jpg
}
