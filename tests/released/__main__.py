import json
import re
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from devtools.cluster import Cluster
from devtools.kafka import Kafka
from devtools.worker import WorkerProcess
from tests.released import FOLDER
from tests.released.interface import STATIC_PARTS, served
from tests.support.machine import ROOT


def manual(root):
    pages = [root / "README.md", *sorted(root.glob("docs/*.md"))]
    return "".join(page.read_text() for page in pages if page.name != "architecture.md")


def examples(root):
    """The manual's programs and configs."""
    return {
        language: re.findall(rf"(?ms)^```{language}\n(.*?)^```", manual(root))
        for language in ("python", "toml")
    }


def documented(exports, root):
    """Without the members, arguments and constructors that no user doc or example shows."""
    files = [*root.glob("agents/*.py"), *root.glob("examples/*.py")]
    programs = " ".join(examples(root)["python"] + [path.read_text() for path in files])
    code = programs + " ".join(re.findall(r"`[^`\n]+`", manual(root)))
    words, called = (set(re.findall(form, code)) for form in (r"\w+", r"(\w+)\("))
    attributes = set(re.findall(r"(?<!np)(?<!streamboot)(?<!\")\.(\w+)", programs))
    for path, described in exports.items():
        name = path.rpartition(".")[2]
        if "members" in described and name not in called:
            described.pop("arguments", None)
        # The docs name a setting as a key of the config, which promises no attribute.
        shown = attributes if name.endswith(("Settings", "Statistic")) else words
        for member in described.get("members", {}).keys() - shown:
            del described["members"][member]
        for name, argument in list(described.get("arguments", {}).items()):
            if name not in words and argument["default"] != "required":
                del described["arguments"][name]
    return exports


def main():
    interface = {name: describe() for name, describe in STATIC_PARTS.items()}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address = stack.enter_context(Kafka(folder)).address

        def start_worker(*flags):
            arguments = ["--brokers", address, "--app-id", "app", *flags]
            return stack.enter_context(WorkerProcess(folder / "worker", arguments))

        interface["served"] = served(Cluster(address), "app", start_worker)
    interface["exports"] = documented(interface["exports"], ROOT)
    interface["examples"] = examples(ROOT)
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.rmtree(FOLDER / "agents", ignore_errors=True)
    shutil.copytree(ROOT / "agents", FOLDER / "agents", ignore=ignored)
    (FOLDER / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    main()
