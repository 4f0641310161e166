# shellcheck shell=bash
# Sourced by the other scripts: `use_venv NAME EXTRAS` makes .venv-NAME if needed and puts it on
# PATH. Set PYTHON to choose the interpreter.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_venv() {
    local venv="$root/.venv-$1" extras=$2 python=${PYTHON:-python3} stamp
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "amr2 needs Python 3.11 to 3.13; install one and name it in PYTHON" >&2
        exit 2
    fi
    stamp="$root $extras $("$python" -V) $(cksum <"$root/pyproject.toml")"
    if [ "$(cat "$venv/installed" 2>/dev/null)" != "$stamp" ]; then
        echo "Installing amr2[$extras] into $venv; this happens once." >&2
        "$python" -m venv --clear "$venv"
        "$venv/bin/python" -m pip install --quiet --editable "${root}[$extras]" >&2
        echo "$stamp" >"$venv/installed"
    fi
    export PATH="$venv/bin:$PATH"
}

# PuLP 4 bundles no CBC.
need_cbc() {
    python -c 'from amr2_edge.scheduling import cbc; cbc.executable()' 2>/dev/null ||
        python -m pip install --quiet 'pulp[cbc]' >&2
}

# The reference data (photos, labelled images, problems) is optional and lives beside the checkout.
find_reference_data() {
    if [ -z "${AMR2_TEST_DATA+set}" ] && [ -d "$root/../shared/imagenet" ]; then
        AMR2_TEST_DATA=$(cd "$root/../shared" && pwd)
        export AMR2_TEST_DATA
    fi
    if [ -z "${AMR2_MODELS_FROM:-}" ] && [ -d "${AMR2_TEST_DATA:-/nonexistent}/models" ]; then
        export AMR2_MODELS_FROM="$AMR2_TEST_DATA/models"
    fi
}
