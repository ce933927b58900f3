"""Write the manual's table of options from their declarations, into docs/api.md."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from oracle.query import options  # noqa: E402

PAGE = ROOT / "docs/api.md"
_HEAD = "| option | default | meaning | taken by |\n|---|---|---|---|\n"
_QUESTIONS = {
    "nearest": options.NearestOptions,
    "route": options.RouteOptions,
    "distance": options.DistanceOptions,
    "matrix": options.MatrixOptions,
    "coverage, areas": options.CoverageOptions,
}


def _row(name: str, option: options.Option) -> str:
    takers = [each for each, group in _QUESTIONS.items() if name in options.declared(group)]
    default = str(option.default).lower().removesuffix(".0")
    cells = (
        f"`{name}`",
        "none" if option.default in (None, ()) else f"`{default}`",
        option.help.replace("|", "\\|") + " Repeatable." * (option.default == ()),
        "all" if len(takers) == len(_QUESTIONS) else ", ".join(takers),
    )
    return f"| {' | '.join(cells)} |\n"


def with_table(text: str) -> str:
    rows = (_row(name, option) for name, (_, option) in options.declared(options.Options).items())
    table = _HEAD + "".join(sorted(rows))
    return re.sub(re.escape(_HEAD) + r"(\|.*\n)*", lambda _: table, text, count=1)


if __name__ == "__main__":
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
