"""The names that users' programs rely on, one a line. To add the new ones to the snapshot:

python -m tests.release.surface
"""

import dataclasses
import inspect
import tempfile
from pathlib import Path

import typer
from prometheus_client.parser import text_string_to_metric_families

import sensord
from sensord.cli.main import app
from sensord.settings.model import Settings
from tests.release import folders
from tests.support.processes import Daemon

SNAPSHOT = Path(__file__).with_name("surface.txt")


def held():
    return set(SNAPSHOT.read_text().splitlines())


def present(daemon):
    schema = daemon.get("/openapi.json")
    return {*commands(), *settings(), *python(), *routes(schema), *metrics(daemon)}


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                yield f"command {name} takes arguments"
                continue
            value = "" if parameter.is_flag else " VALUE"
            for spelling in *parameter.opts, *parameter.secondary_opts:
                yield f"command {name} {spelling}{value}"
                if parameter.multiple:
                    yield f"command {name} {spelling} repeats"


def settings():
    return (f"setting {name}" for name in Settings.model_fields)


def python():
    def parameters(name, function):
        for at, parameter in enumerate(inspect.signature(function).parameters.values()):
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"python {name} parameter {at} {parameter.name}{default}"

    fit = inspect.signature(sensord.fit).return_annotation
    for name, value in ("Fit", fit), *((name, getattr(sensord, name)) for name in sensord.__all__):
        yield f"python {name}"
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            yield from (f"python {name}.{each.name}" for each in fields if each.name[0] != "_")
            for member, function in inspect.getmembers(value, inspect.isfunction):
                if member[0] != "_":
                    yield from parameters(f"{name}.{member}", function)


def routes(schema):
    def shape(place, node):
        """Fields, their types and their possible values. Whether they can be null is left out."""
        if "$ref" in node:
            node = schema["components"]["schemas"][node["$ref"].rpartition("/")[2]]
        if node.get("type") not in (None, "null"):
            yield f"{place}: {node['type']}"
        yield from (f"{place} = {value}" for value in node.get("enum", ()))
        children = [
            *((f".{name}", child) for name, child in node.get("properties", {}).items()),
            *(("", child) for child in node.get("anyOf", ())),
            *(("[]", child) for child in [node.get("items"), *node.get("prefixItems", ())]),
            (".*", node.get("additionalProperties")),
        ]
        for step, child in children:
            if isinstance(child, dict):
                yield from shape(place + step, child)

    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            yield (route := f"route {method.upper()} {path}")
            for parameter in operation.get("parameters", ()):
                yield from shape(f"{route} ?{parameter['name']}", parameter["schema"])
            bodies = {"body": operation.get("requestBody"), "answer": operation["responses"]["200"]}
            for name, body in bodies.items():
                for kind, content in (body or {}).get("content", {}).items():
                    yield f"{route} {name} as {kind}"
                    yield from shape(f"{route} {name}", content.get("schema", {}))


def metrics(daemon):
    for family in text_string_to_metric_families(daemon.http.get("/metrics").text):
        yield f"metric {family.name} {family.type}"
        for sample in family.samples:
            yield " ".join(["metric", family.name, "labels", *sorted(sample.labels)])


def serve(work):
    """A daemon with something to say in every metric."""
    folders.unpack(1, work)
    return Daemon(
        work / "data", "run", "--pcap", work / folders.HALF_READ, "--notify-command", "true"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, serve(Path(name)) as daemon:
        daemon.await_state("finished")
        SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(held() | present(daemon))))
