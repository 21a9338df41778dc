"""Every name that a user's program can depend on, as plain data.

A call is a table of its parameters: ``"position 0"`` is required, ``"keyword = 0.1"`` is not.
"""

import inspect

from typer.main import get_command

import tqml
from tqml.cli import app
from tqml.service.settings import Settings


def describe(openapi, verdict, audit_columns):
    routes, answers = _routes(openapi)
    return {
        "calls": dict(_commands("tqml", get_command(app))) | routes | dict(_public_names()),
        "fields": answers
        | {
            "verdict": sorted(_keys(verdict)),
            "audit": list(audit_columns),
            "settings": _fields(schema := Settings.model_json_schema(), schema),
        },
    }


def breaks(then, now):
    """Yield what a program written against ``then`` would stumble over."""
    for kind in ("calls", "fields"):
        for name, old in then[kind].items():
            if (new := now[kind].get(name)) is None:
                yield f"{name} is gone"
                continue
            yield from (f"{name}: {part} is gone" for part in old if part not in new)
            for part, how in new.items() if kind == "calls" else ():
                if part not in old:
                    if " = " not in how:
                        yield f"{name}: {part} is new and required"
                elif old[part] not in (how, how.partition(" = ")[0]):
                    yield f"{name}: {part} was {old[part]!r} and is {how!r}"


def _how(kind, required, default=None):
    return kind if required else f"{kind} = {default!r}"


def _commands(name, command):
    parameters, position = {}, 0
    for parameter in command.params:
        default = parameter.default
        default = default if isinstance(default, int | float | str) else None
        if parameter.param_type_name == "argument":
            position += 1
            words, kind = [f"argument {position}"], "values" if parameter.nargs < 0 else "value"
        else:
            words = [*parameter.opts, *parameter.secondary_opts]
            kind = "flag" if parameter.is_flag else "values" if parameter.multiple else "value"
        for word in words:
            parameters[word] = _how(kind, parameter.required, default)
    yield name, parameters
    for word, below in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", below)


def _routes(openapi):
    routes, answers = {}, {}
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            name = f"{method.upper()} {path}"
            routes[name] = {
                p["name"]: _how(p["in"], p.get("required"), p["schema"].get("default"))
                for p in route.get("parameters", ())
            }
            for content in route.get("requestBody", {}).get("content", {}).values():
                body = _resolved(content.get("schema", {}), openapi)
                for field in body.get("properties", ()):
                    routes[name][f"body.{field}"] = _how("body", field in body.get("required", ()))
            for status, answer in route["responses"].items():
                schema = answer.get("content", {}).get("application/json", {}).get("schema", {})
                if status.startswith("2"):
                    answers[f"{name} {status}"] = _fields(schema, openapi)
    return routes, answers


def _resolved(schema, document):
    if "$ref" not in schema:
        return schema
    for step in schema["$ref"].split("/")[1:]:
        document = document[step]
    return document


def _fields(schema, document):
    """Return the dotted names in a JSON schema, whatever its types are called."""
    schema, found = _resolved(schema, document), set()
    for name, field in schema.get("properties", {}).items():
        found |= {name, *(f"{name}.{inner}" for inner in _fields(field, document))}
    for inner in (
        *schema.get("anyOf", ()),
        schema.get("items"),
        schema.get("additionalProperties"),
    ):
        if isinstance(inner, dict):
            found.update(_fields(inner, document))
    return sorted(found)


def _keys(value):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item)}
    if isinstance(value, dict):
        return {*value, *(f"{name}.{key}" for name in value for key in _keys(value[name]))}
    return set()


def _public_names():
    for module in (tqml, tqml.mechanics):
        for word in module.__all__:
            name, thing = f"{module.__name__}.{word}", getattr(module, word)
            yield name, _signature(thing)
            for member in dir(thing) if inspect.isclass(thing) else ():
                if not (
                    member.startswith("_") or hasattr(tuple, member) or hasattr(Exception, member)
                ):
                    yield f"{name}.{member}", _signature(getattr(thing, member))


def _signature(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):  # a module, a constant, a field or a plain exception
        return {}
    found = {}
    for position, p in enumerate(parameters):
        kind = f"position {position}" if p.kind <= p.POSITIONAL_OR_KEYWORD else p.kind.description
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            found[p.name] = _how(kind, False)
        else:
            found[p.name] = _how(kind, p.default is p.empty, p.default)
    return found
