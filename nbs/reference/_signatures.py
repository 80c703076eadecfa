"""Entries of the Python reference. Signatures are cut from the source, where type aliases still have their names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from types import ModuleType
from typing import Any, get_args

from IPython.display import Markdown

import xebnb
import xebnb.analysis
import xebnb.design

_HEADER = re.compile(r"^(?:@.*\n)*def \w+\((?:.*|(?:\n .*)+\n\).*):(?:  #.*)?$", flags=re.MULTILINE)
_FIELD = re.compile(r"^    [a-z]\w*: .*", flags=re.MULTILINE)


def _is_ours(thing: Any) -> bool:
    return inspect.isclass(thing) and thing.__module__.startswith("xebnb.")


def _header(function: Any) -> str:
    return _HEADER.search(textwrap.dedent(inspect.getsource(function)))[0]


def _methods(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        function = next((getattr(member, at) for at in ("fget", "func", "__func__") if hasattr(member, at)), member)
        written = inspect.isfunction(function) and function.__code__.co_filename == inspect.getfile(kind)
        if written and (name == "__init__" or not name.startswith("_")):
            body = f'"""{inspect.getdoc(function)}"""' if function.__doc__ else "..."
            yield textwrap.indent(f"\n{_header(function)}\n{textwrap.indent(body, '    ')}", "    ")


def _outline(kind: type) -> str:
    """A class with its fields and its public methods, those of a base with no entry of its own included."""
    public = {*xebnb.__all__, *xebnb.analysis.__all__, *xebnb.design.__all__} - {kind.__name__}
    lineage = [each for each in reversed(kind.__mro__) if _is_ours(each) and each.__name__ not in public]
    source = inspect.getsource(kind)
    top = re.sub(r"\(_\w+\)", "", source[: source.index(":\n") + 1])
    sources = [re.sub(r'(?s)""".*?"""', "", inspect.getsource(each)) for each in lineage]
    fields = [line for each in sources for line in _FIELD.findall(each)]
    return "\n".join([top, *fields, *(method for each in lineage for method in _methods(each))])


def _quoted(docstring: str) -> str:
    """A docstring as a quotation, with Markdown's marks escaped outside of code."""
    escaped = re.sub(r"(`[^`]*`)|([*<|^$~])", lambda found: found[1] or f"\\{found[2]}", docstring)
    return textwrap.indent(escaped, "> ", lambda _: True)


def _entry(title: str, thing: Any) -> str:
    if not callable(thing):
        return f"### {title}\n\n```python\n{thing!r}\n```"
    code = _outline(thing) if inspect.isclass(thing) else _header(thing).removesuffix(":")
    notebook = re.search(r"File to edit: \S*?nbs/(\S+\.ipynb)", inspect.getsource(inspect.getmodule(thing)))[1]
    link = f"[Source and examples](../{notebook}#{thing.__name__.lower()})"
    return f"### {title}\n\n```python\n{code}\n```\n\n{_quoted(inspect.getdoc(thing))}\n\n{link}"


def public_names(package: ModuleType, after: ModuleType | None = None) -> Markdown:
    """An entry for each name of `package.__all__`. One that the package `after` has too is only pointed to."""
    return Markdown(
        "\n\n".join(
            f"### {package.__name__}.{name}\n\nThe same as `{after.__name__}.{name}`, above."
            if after and name in after.__all__
            else _entry(f"{package.__name__}.{name}", getattr(package, name))
            for name in package.__all__
        )
    )


def other_classes(*packages: ModuleType) -> Markdown:
    """An entry for each class that a public function returns or takes its `**options` from, and that has no entry."""
    public = [getattr(package, name) for package in packages for name in package.__all__]
    notes = [function.__annotations__ for function in public if inspect.isfunction(function)]
    mentioned = [kind for each in notes for kind in (each.get("return"), *get_args(each.get("options")))]
    kinds = {kind.__name__: kind for kind in mentioned if _is_ours(kind) and kind not in public}
    return Markdown("\n\n".join(_entry(name, kinds[name]) for name in sorted(kinds)))
