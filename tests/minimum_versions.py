"""Print pip requirements that pin each dependency, and each extra but dev, to its minimum."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def pins():
    """Return `name==version` for each `name>=version`, and refuse one that has no minimum."""
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    extras = [
        r for name, rs in project["optional-dependencies"].items() if name != "dev" for r in rs
    ]
    requirements = [*project["dependencies"], *extras]
    for requirement in requirements:
        if not re.fullmatch(r"[\w-]+>=[\d.]+", requirement):
            raise ValueError(f"Write {requirement} in {PYPROJECT.name} as NAME>=VERSION.")
    return [requirement.replace(">=", "==") for requirement in requirements]


if __name__ == "__main__":
    print(*pins(), sep="\n")
