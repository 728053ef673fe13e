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
_TABLES: dict[str, type[msgspec.Struct]] = {
    "monitor": MonitorSettings,
    "join": JoinSettings,
    "kafka": KafkaSettings,
}
_PARTS_OF = {"compare_by": "cohorts", "compare_baseline": "cohorts"}
_NAMING_STATE = ("name", "topic", "topic_pattern", "key_format", "app_id")


def _may_change(table: str, setting: Setting) -> str:
    if table == "join":
        return "yes" if setting.name == "columns" else "no"
    if _PARTS_OF.get(setting.name, setting.name) in MEANING:
        return "no"
    return "see above" if setting.name in _NAMING_STATE else "yes"


def _default(value: object) -> str:
    if value is msgspec.NODEFAULT:
        return "required"
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return "" if value in (None, "") else f"`{text.lower() if isinstance(value, bool) else text}`"


def _row(table: str, setting: Setting) -> str:
    meaning = re.sub(r"<\w+>[\w.-]*\w|STREAMBOOT_\w+", r"`\g<0>`", setting.description)
    if get_origin(setting.type) is Literal:
        meaning += f" One of {', '.join(f'`{choice}`' for choice in get_args(setting.type))}."
    name = ".".join(setting.path)
    return f"| `{name}` | {_default(setting.default)} | {_may_change(table, setting)} | {meaning} |"


def filled(page: str) -> str:
    """The page with today's table between each `<!-- name -->` and the next `<!-- end -->`."""

    def table(found: re.Match[str]) -> str:
        rows = "\n".join(_row(found[1], each) for each in settings_of(_TABLES[found[1]]))
        header = "| Setting | Default | May change | Meaning |\n|---|---|---|---|"
        return f"<!-- {found[1]} -->\n\n{header}\n{rows}\n\n<!-- end -->"

    return re.sub(r"<!-- (\w+) -->.*?<!-- end -->", table, page, flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text()))
