#!/usr/bin/env bash
# Installs the committed project as a stranger would, from git and from a wheel, with the newest
# dependencies. Both ways must give the same files, which are then run from an empty folder.
set -euo pipefail
source="git+file://$(cd "$(dirname "$0")/.." && pwd)"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

"${PYTHON:-python3}" -m venv venv
PATH="$scratch/venv/bin:$PATH"
installed_files() {
    grep sha256= venv/lib/*/site-packages/online_wiener-*/RECORD | grep -v direct_url.json | sort
}

pip --quiet install "$source"
installed_files > from-git
pip --quiet uninstall --yes online-wiener
pip --quiet wheel --no-deps --wheel-dir dist "$source"
pip --quiet install dist/*.whl
installed_files | diff from-git -

mkdir empty
cd empty
online-wiener --version
online-wiener demo --out demo
online-wiener replay demo/survey.csv --out map --drift 0.1
online-wiener live --steps 10 --out live
test -s demo/demo.png -a -s map/map.npz -a -s live/mission.mcap
echo "The git and wheel installs work."
