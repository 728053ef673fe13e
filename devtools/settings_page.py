"""`python -m devtools.settings_page` rewrites the tables of docs/settings.md from the code."""

import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import msgspec

from streamboot.settings import KafkaSettings, MonitorSettings
from streamboot.settings.fields import Setting, settings_of
from streamboot.settings.join import JoinSettings
from streamboot.state.manifest import MEANING

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
_FIXED = {*MEANING, "compare_by", "compare_baseline"}
_TABLES = {
    "fixed": [each for each in settings_of(MonitorSettings) if each.name in _FIXED],
    "monitor": [each for each in settings_of(MonitorSettings) if each.name not in _FIXED],
    "join": settings_of(JoinSettings),
    "kafka": settings_of(KafkaSettings),
}


def _default(value: object) -> str:
    if value is msgspec.NODEFAULT:
        return "required"
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return "" if value in (None, "") else f"`{text.lower() if isinstance(value, bool) else text}`"


def _row(setting: Setting) -> str:
    meaning = re.sub(r"<\w+>[\w.-]*\w|STREAMBOOT_\w+", r"`\g<0>`", setting.description)
    if get_origin(setting.type) is Literal:
        meaning += f" One of {', '.join(f'`{choice}`' for choice in get_args(setting.type))}."
    name = ".".join(setting.path)
    return f"| `{name}` | {_default(setting.default)} | {meaning} |"


def filled(page: str) -> str:
    """The page with today's table between each `<!-- name -->` and the next `<!-- end -->`."""

    def table(found: re.Match[str]) -> str:
        rows = "\n".join(map(_row, _TABLES[found[1]]))
        header = "| Setting | Default | Meaning |\n|---|---|---|"
        return f"<!-- {found[1]} -->\n\n{header}\n{rows}\n\n<!-- end -->"

    return re.sub(r"<!-- (\w+) -->.*?<!-- end -->", table, page, flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text()))
