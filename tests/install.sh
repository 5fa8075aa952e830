#!/usr/bin/env bash
# Installs the committed project as a stranger would, in two ways, and runs it from an empty folder.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

for way in wheel git; do
    "${PYTHON:-python3}" -m venv "$way"
    pip=("$scratch/$way/bin/python" -m pip --quiet)
    source="git+file://$project"
    if [ "$way" = wheel ]; then
        "${pip[@]}" wheel --no-deps --wheel-dir dist "$source"
        source=$(echo dist/*.whl)
    fi
    "${pip[@]}" install "$source"
    mkdir "empty-$way"
    (
        cd "empty-$way"
        PATH="$scratch/$way/bin:$PATH"
        online-wiener demo --out demo
        online-wiener replay demo/survey.csv --out map --drift 0.1
        online-wiener live --steps 10 --out live
        test -s demo/demo.png -a -s map/map.npz -a -s live/mission.mcap
    )
    echo "The $way install works."
done
