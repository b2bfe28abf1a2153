"""Print pip constraints that hold every dependency at the lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [each for own in project["optional-dependencies"].values() for each in own]
for requirement in project["dependencies"] + extras:
    if bound := re.fullmatch(r"([\w-]+)(?:\[[\w,]+\])?>=([\d.]+)(?:;.*)?", requirement):
        print(f"{bound[1]}=={bound[2]}")
