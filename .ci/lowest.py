"""Prints the lowest version of each requirement that pyproject.toml admits, as pins for pip.

Usage: python .ci/lowest.py [EXTRA ...]
"""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = list(project["dependencies"])
for extra in sys.argv[1:]:
    requirements += project["optional-dependencies"][extra]

for requirement in requirements:
    if ">=" not in requirement:
        sys.exit(f"pyproject.toml gives no lowest version of {requirement}")
    print(requirement.replace(">=", "=="))
