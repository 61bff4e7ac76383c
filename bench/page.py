"""Writes tables into the manual, each between the comments that carry its name."""

import re
from collections.abc import Sequence

from common import ROOT

DOCS = ROOT / "docs"
Row = Sequence[str | float | None]


def cell(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def publish(name: str, head: Row, rows: Sequence[Row]) -> None:
    lines = ["| " + " | ".join(map(cell, row)) + " |" for row in [head, *rows]]
    lines.insert(1, "|---" * len(head) + "|")
    table = "\n".join(lines)
    print(f"\n{table}", flush=True)
    place = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
    for page in DOCS.glob("*.md"):
        page.write_text(re.sub(place, lambda _: table + "\n", page.read_text(), count=1))
