"""The product's public interface as plain data, found by looking at it from outside."""

import dataclasses
import inspect
import json
from importlib import import_module

import click
import msgspec
from prometheus_client.parser import text_string_to_metric_families

from devtools.cluster import eventually
from streamboot.cli import streamboot
from streamboot.settings import KafkaSettings, MonitorSettings
from streamboot.settings.fields import settings_of

PUBLIC_MODULES = ("streamboot", "streamboot.alerts", "streamboot.settings", "streamboot.worker")
ROUTES = (
    *("/", "/metrics", "/healthz", "/readyz", "/api/v1/worker", "/api/v1/alerts"),
    "/api/v1/keys?monitor=mean&search=a&sort=-width&offset=0&limit=5",
    "/api/v1/series?monitor=mean&key=a",
)
# Between them, the messages below set off every kind of output and every metric.
WORKER_FLAGS = (
    *("--key", "k", "--value", "v", "--time", "t", "--where", "v != 99"),
    *("--window", "tumbling:40s", "--alert-above", "0", "--alert-width-ratio-above", "4"),
    *("--stale-after", "6s", "--idle-after", "1d"),
)


def _default(value):
    if value in (inspect.Parameter.empty, msgspec.NODEFAULT):
        return "required"
    return repr(value) if isinstance(value, str | int | float | None) else type(value).__name__


def _parameters(function):
    """Positional ones are numbered, so that a change of order shows."""
    return {
        name: {
            "position": None if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else at,
            "default": "any" if each.kind is each.VAR_KEYWORD else _default(each.default),
        }
        for at, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def _class(kind):
    if issubclass(kind, Exception):
        return {"bases": [base.__name__ for base in kind.__mro__]}
    found = {"arguments": _parameters(kind), "members": {}}
    for name, member in inspect.getmembers(kind):
        if not name.startswith("_"):
            routine = inspect.isfunction(member) or inspect.ismethod(member)
            found["members"][name] = {"arguments": _parameters(member)} if routine else {}
    if dataclasses.is_dataclass(kind):
        found["members"] |= {field.name: {} for field in dataclasses.fields(kind)}
    return found


def exports():
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if not callable(thing):
                found[f"{module.__name__}.{name}"] = {}
                continue
            described = (
                _class(thing) if inspect.isclass(thing) else {"arguments": _parameters(thing)}
            )
            found[f"{module.__name__}.{name}"] = described
    return found


def commands():
    return {
        name: {
            "arguments": {
                (flag if isinstance(each, click.Option) else each.name): {
                    "default": "required" if each.required else "optional",
                    "takes_value": not getattr(each, "is_flag", False),
                    "variables": [each.envvar] if each.envvar else [],
                    "choices": list(getattr(each.type, "choices", [])),
                }
                for each in command.get_params(click.Context(command))
                for flag in each.opts + each.secondary_opts
            }
        }
        for name, command in {"": streamboot, **streamboot.commands}.items()
    }


def _accepted(kind):
    if isinstance(kind, msgspec.inspect.UnionType):
        return [name for member in kind.types for name in _accepted(member)]
    if isinstance(kind, msgspec.inspect.LiteralType):
        return [f"={value}" for value in kind.values]
    return [type(kind).__name__]


def settings():
    return {
        table.__name__: {
            "arguments": {
                ".".join(each.path): {
                    "default": _default(each.default),
                    "variable": each.variable,
                    "accepts": _accepted(msgspec.inspect.type_info(each.type)),
                }
                for each in settings_of(table)
            }
        }
        for table in (KafkaSettings, MonitorSettings)
    }


def _fields(value, path=""):
    """Each field of a JSON document that is not null, as `path: type`."""
    if isinstance(value, dict):
        return {
            each for name, member in value.items() for each in _fields(member, f"{path}.{name}")
        }
    if isinstance(value, list):
        return {each for member in value for each in _fields(member, f"{path}[]")} | {
            f"{path}: list"
        }
    kind = {int: "number", float: "number"}.get(type(value), type(value).__name__)
    return set() if value is None else {f"{path}: {kind}"}


def _metrics(text):
    return {
        f"{sample.name} {family.type} {label}".strip()
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name.startswith("streamboot_")
        for label in ("", *sample.labels)
    }


def served(kafka, app_id, start_worker):
    """The routes, metrics and message fields of a running worker."""
    topic = kafka.create()
    worker = start_worker("--topic", topic, *WORKER_FLAGS).wait_ready()
    events = [{"k": "a", "v": 1 + at * at % 7, "t": 1_700_000_000 + at} for at in range(410)]
    kafka.send(topic, [*events, b"not JSON", {"k": "a", "v": 99, "t": 1_700_000_410}], key="k")
    eventually(lambda: worker.by("monitor", "streamboot_events_total") == {"mean": len(events)})
    answers = {route: worker.get(route) for route in ROUTES}
    eventually(lambda: worker.samples("streamboot_key_stale"), "a stale key")
    (letter,) = kafka.records(f"{app_id}.dead-letters")
    return {
        "routes": {
            route: {"status": status, "fields": sorted(_fields(json.loads(body)))}
            if route.startswith("/api")
            else {"status": status}
            for route, (status, body) in answers.items()
        },
        "metrics": sorted(_metrics(answers["/metrics"][1]) | _metrics(worker.get("/metrics")[1])),
        "summaries": sorted(_fields(kafka.read(f"{app_id}.summaries"))),
        "alerts": sorted(_fields(kafka.read(f"{app_id}.alerts"))),
        "dead_letters": sorted(name for name, _ in letter.headers()),
    }


STATIC_PARTS = {"exports": exports, "commands": commands, "settings": settings}


def breaks(old, new, path=""):
    """What a program written against `old` could miss in `new`. Additions are no break."""
    if isinstance(old, list):
        if "StrType" in new:  # any text includes each of the former choices
            old = [each for each in old if not each.startswith("=")]
        lifted = path.endswith("/choices") and not new
        return [] if lifted else [f"{path} lost {each}" for each in old if each not in new]
    if not isinstance(old, dict):
        relaxed = old == "required" or (old is None and path.endswith("/position"))
        return [] if old == new or relaxed else [f"{path} was {old}, and is {new}"]
    found = [f"{path} lost {name}" for name in old if name not in new]
    if path.endswith("/arguments"):
        added = (name for name in new if name not in old and new[name]["default"] == "required")
        found += [f"{path} now requires {name}" for name in added]
    for name in old.keys() & new.keys():
        found += breaks(old[name], new[name], f"{path}/{name}")
    return found
