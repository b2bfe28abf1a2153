"""Print results as the Markdown tables that the docs show."""

from collections.abc import Iterable


def markdown(rows: Iterable[dict[str, str]]) -> str:
    """Make a table whose header is the keys of the rows."""
    rows = list(rows)
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [header, ["---"] * len(header), *([row.get(key, "") for key in header] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
