"""Print the path of the newest Python on this machine; fail if that is this one."""

import os
import re
import subprocess
import sys
from pathlib import Path


def version_of(path: Path) -> tuple[int, ...]:
    """Ask an interpreter for its version. A shim of pyenv's may have none behind it."""
    answer = subprocess.run([path, "--version"], capture_output=True, text=True)
    found = re.fullmatch(r"Python (\d+)\.(\d+)\.\d+", answer.stdout.strip())
    return tuple(map(int, found.groups())) if found else ()


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
paths = [path for folder in folders for path in folder.glob("python3.[0-9][0-9]")]
version, newest = max(((version_of(path), path) for path in paths), default=((), None))
if version <= sys.version_info[:2]:
    sys.exit(1)
print(newest)
