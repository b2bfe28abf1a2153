"""Run the Python blocks of the README and of each page; a page's blocks share their names."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent

if __name__ == "__main__":
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        blocks = re.findall(
            r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
        )
        print(f"{page.name}: {len(blocks)} blocks")
        exec(compile("\n".join(blocks), str(page), "exec"), {"__name__": "__main__"})
