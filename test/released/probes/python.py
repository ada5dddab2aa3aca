"""Prints the names and signatures of the Python package as JSON."""

import inspect
import json
import typing

import framewire

PROTOCOLS = {f"__{name}__" for name in "init enter exit aenter aexit iter next aiter anext".split()}


def describe_function(function):
    parameters, needs = {}, []
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self":
            continue
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            parameters["*" if parameter.kind is parameter.VAR_POSITIONAL else "**"] = "any"
            continue
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {index}"
        if parameter.default is parameter.empty:
            needs.append(parameter.name)
            parameters[parameter.name] = place
        else:
            parameters[parameter.name] = f"{place}, default {parameter.default!r}"
    kind = "async" if inspect.iscoroutinefunction(function) else "def"
    return {"is": f"{kind}({', '.join(needs)})", **parameters}


def describe_class(cls):
    members = {"bases": [base.__name__ for base in cls.__mro__[1:] if base.__name__ in ("Exception", "tuple")
                         or base.__name__ in framewire.__all__ or base.__name__.endswith("Error")]}
    fields = getattr(cls, "_fields", ()) if issubclass(cls, tuple) else ()
    for owner in reversed(cls.__mro__):
        if not owner.__module__.startswith("framewire"):
            continue
        for name in [*vars(owner).get("__annotations__", ()), *vars(owner)]:
            if name.startswith("_") and name not in PROTOCOLS:
                continue
            value = vars(owner).get(name)
            if name in fields:
                members[name] = f"field {fields.index(name)}"
            else:
                members[name] = describe_function(value) if inspect.isfunction(value) else "attribute"
    # Only a client makes a frame.
    if cls is framewire.Frame:
        members.pop("__init__", None)
    return members


def describe(value):
    if typing.get_origin(value) is typing.Literal:
        return list(typing.get_args(value))
    return describe_class(value) if inspect.isclass(value) else describe_function(value)


names = {name: describe(getattr(framewire, name)) for name in framewire.__all__}
names["FramewireError"]["attributes"] = list(vars(framewire.FramewireError("CLOSED", "Closed.")))
print(json.dumps(names))
