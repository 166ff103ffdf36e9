"""Prints, as JSON, what a program may rely on in the package `hwd` that Python finds."""

import inspect
import json

import hwd


def facts_of_function(name, function):
    if inspect.iscoroutinefunction(function):
        yield f"{name} is a coroutine"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} takes {each.kind.description} arguments"
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} in place {place}"
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{name} takes {each.name} by name"
        if each.default is not each.empty:
            yield f"{name} has {each.name} = {each.default!r}"


def facts_of_class(name, described):
    yield f"{name} exists"
    for base in described.__mro__[1:]:
        if base.__name__ in hwd.__all__ or base.__module__ == "builtins":
            yield f"{name} is a {base.__name__}"
    for member, value in inspect.getmembers(described):
        is_special = member.startswith("__") and member != "__init__" and inspect.isfunction(value)
        # The handles are made by a client, never by a program.
        is_constructor = member == "__init__" and name.endswith("Client")
        if is_special or is_constructor or not member.startswith("_"):
            yield f"{name}.{member} exists"
            if inspect.isfunction(value) and not is_special:
                yield from facts_of_function(f"{name}.{member}", value)


print(json.dumps([fact for name in hwd.__all__
                  for fact in facts_of_class(name, getattr(hwd, name))]))
