# shellcheck shell=bash disable=SC2154  # scripts/check-container sets the variables
# The checks of server/Dockerfile and server/compose.yaml.

post() { curl -fsS --noproxy '*' "127.0.0.1:8500/v1/$1" --data-binary "${@:2}"; }
classify() { post classify "@$work/grey.jpg" "$@"; }

answer_checks() {
    local model with=(--retry 60 --retry-delay 1 --retry-all-errors -H 'Authorization: Bearer sesame')
    for model in $MODELS; do
        if [[ $model == siglip2* ]]; then
            check "$model gives features $1" grep -q '"values"' \
                <(post "features?model=$model" "@$work/grey.jpg" "${with[@]}" 2>/dev/null)
            check "$model embeds words $1" grep -q '"vectors"' \
                <(post "text?model=$model" '{"texts": ["a door"]}' "${with[@]}" 2>/dev/null)
        else
            check "$model answers $1" grep "\"model\":\"$model\"" \
                <(post "classify?model=$model" "@$work/grey.jpg" "${with[@]}" 2>/dev/null)
        fi
    done
}

server_checks() {
    check "it runs as a user other than root" test "$("${inside[@]}" id -u)" = 10001
    check "it has no TensorFlow" fails "${inside[@]}" python -c 'import tensorflow'
    check "it refuses to start without a token" \
        grep -q 'needs a token' <("${inside[@]}" "${entrypoint[@]}" 2>&1)
    check "the health check fails with no server" fails "${inside[@]}" "${health[@]}"
    "${inside[@]}" python -c \
        'import sys, PIL.Image; PIL.Image.radial_gradient("L").save(sys.stdout.buffer, "JPEG")' \
        >"$work/grey.jpg"
    buildah run --env AMR2_TOKEN=sesame "$container" -- "${entrypoint[@]}" &
    check "it starts offline and becomes healthy" until_healthy
    check "a request without the token is refused" fails classify
    answer_checks "with the token"
}

server_compose_checks() {
    local compose=(podman-compose -f server/compose.yaml)
    check "compose refuses to start without a token" fails "${compose[@]}" config
    export AMR2_TOKEN=sesame
    "${compose[@]}" up -d --no-build >"$work/compose.log" 2>&1
    answer_checks "on the published port, read-only and with no capabilities"
    "${compose[@]}" down >>"$work/compose.log" 2>&1
}
