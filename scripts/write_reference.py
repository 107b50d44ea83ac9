"""Write docs/api.md from the docstrings and docs/command-line.md from the options.

Run `python scripts/write_reference.py` after changing either. A test fails while a page is out of date.
"""

import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import emgrid_geo as em
from emgrid_geo.base.options import COMMAND_OPTIONS, DEFAULT_OUT, OPTIONS, Option

DOCS = Path(__file__).resolve().parents[1] / "docs"

CHAPTERS = {
    "Cities": "City load_preset Preset draw Drawing",
    "Flight models": "fit_grid CityGrid build_airspace Airspace",
    "Plans": "plan_deliveries Plan Chart Drone compare Comparison AirspaceScore",
    "Is it worth flying?": (
        "compare_with_road RoadComparison weather_availability WeatherAvailability ground_risk GroundRisk"
    ),
    "Location problems": "p_median p_center set_cover Siting max_cover Coverage",
    "The paper's grid": "EMGrid solve Solution run_experiment Experiment",
    "Errors and messages": "EMGridError InputError EMGridWarning show_progress",
}
"""The public names, and the types of result that they give. Any other public name ends the last chapter."""

_NOTICE = "<!-- Written by scripts/write_reference.py from the {}. Edit those, and run it again. -->"
_API_INTRODUCTION = """\
Import the package with `import emgrid_geo as em`. What this page lists is public and will keep working. All
other members and all submodules may change. Arguments after a `*` must be given by name, and `help()` shows
the same text as this page.

Results cannot be changed, can be pickled, and show themselves in a notebook. Their tables are copies, in
longitude and latitude. [Output files](output-files.md#layers) describes their columns."""
_COMMAND_INTRODUCTION = """\
The summary of a run goes to standard output. The progress of any step that takes over a second goes to
standard error, and so do the warnings once the work is done, the weightiest first. The exit code is 0 on
success, 2 on bad input, 130 after Ctrl-C and 1 on any other failure. Set `EMGRID_DEBUG=1` to see the
traceback of an error. `--help` after a command lists its flags.

```sh
emgrid cities
emgrid plan --city helsinki --customers random:50 --seed 7 --method cmall-p --json
```

Most flags have the name of the [Python argument](api.md) that they set: `--assumed-height` is
`assumed_height`. Those that choose the area, the map files, the model, an assessment or the folder stand for
a call or its first arguments instead."""
_HEADING = re.compile(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", re.MULTILINE)
_LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also")
_WIDTH = 110


def sections(documented: object) -> dict[str, str]:
    """Split a NumPy docstring at its headings. What stands before the first one has the key ""."""
    summary, *rest = _HEADING.split(inspect.getdoc(documented) or "")
    return {"": summary.strip()} | {
        name: text.strip("\n") for name, text in zip(rest[::2], rest[1::2], strict=True)
    }


def entries(section: str) -> Iterator[tuple[str, str, str]]:
    """Give the name, type and description of each entry of a section such as Parameters."""
    for entry in re.split(r"\n(?=\S)", section) if section else ():
        head, _, description = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        yield name.strip(), kind.strip(), " ".join(description.split())


def listed(documented: object, *headings: str) -> list[str]:
    """Give the names that a docstring lists under these headings."""
    texts = (sections(documented).get(heading, "") for heading in headings)
    return [name for text in texts for names, *_ in entries(text) for name in re.findall(r"\w+", names)]


def chapters() -> dict[str, list[str]]:
    found = {title: names.split() for title, names in CHAPTERS.items()}
    list(found.values())[-1].extend(
        sorted(set(em.__all__) - {name for names in found.values() for name in names})
    )
    return found


def find(name: str) -> Any:
    return getattr(em, name) if name in em.__all__ else our_classes()[name]


def members(owner: type) -> dict[str, Any]:
    """Give the public methods and properties, which are those whose docstring has an example."""
    found = {}
    for base in owner.__mro__:
        for name in vars(base) if base.__module__.startswith("emgrid_geo") else ():
            member = getattr(owner, name, None)
            if name[0] != "_" and (inspect.isroutine(member) or _is_property(member)):
                found[name] = member
    return {name: member for name, member in found.items() if "Examples" in sections(member)}


def api_page() -> str:
    blocks = ["# Python API", _NOTICE.format("docstrings"), _API_INTRODUCTION]
    links = {
        title: ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
        for title, names in chapters().items()
    }
    blocks.append(_table(("Topic", "Names"), list(links.items())))
    described: dict[str, str] = {}
    for title, names in chapters().items():
        blocks.append(f"## {title}")
        for name in names:
            found = find(name)
            blocks += [f"### {name}", *_describe(name, found)]
            for member_name, member in members(found).items() if inspect.isclass(found) else ():
                path = f"{name}.{member_name}"
                first = described.setdefault(inspect.getdoc(member) or "", path)
                same = [f"As [`{first}`](#{first.lower().replace('.', '')})."]
                blocks += [f"#### {path}", *(_describe(path, member) if first == path else same)]
    return "\n\n".join(blocks) + "\n"


def command_line_page() -> str:
    from typer.main import get_command

    from emgrid_geo.cli.commands import app

    commands: dict[str, Any] = vars(get_command(app))["commands"]
    rows = [
        (
            f"`emgrid {name}`",
            " ".join(command.help.split()),
            f"`{DEFAULT_OUT[name]}`" if name in DEFAULT_OUT else "",
        )
        for name, command in commands.items()
    ]
    blocks = [
        "# Command line",
        _NOTICE.format("declared options"),
        _table(("Command", "What it does", "Writes to"), rows),
    ]
    blocks.append(_COMMAND_INTRODUCTION)
    for group in dict.fromkeys(option.group for option in OPTIONS.values()):
        rows = [_flag_row(option) for option in OPTIONS.values() if option.group == group]
        blocks += [f"## {group}", _table(("Flag", "Meaning", "Commands"), rows)]
    return "\n\n".join(blocks) + "\n"


def pages() -> dict[Path, str]:
    return {DOCS / "api.md": api_page(), DOCS / "command-line.md": command_line_page()}


@cache
def our_classes() -> dict[str, type]:
    """Give every class of the package by its name."""
    names = (each.name for each in pkgutil.walk_packages(em.__path__, "emgrid_geo."))
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    classes = [
        value
        for module in modules
        for value in vars(module).values()
        if inspect.isclass(value) and value.__module__ == module.__name__
    ]
    # Where two have one name, the one with an example is the public one.
    return {each.__name__: each for each in sorted(classes, key=lambda each: "Examples" in sections(each))}


def _is_property(member: object) -> bool:
    return isinstance(member, property | cached_property)


def _describe(path: str, documented: Any) -> Iterator[str]:
    parts = sections(documented)
    if inspect.isfunction(documented) or inspect.ismethod(documented) or "Parameters" in parts:
        yield f"```text\n{_signature(path, documented)}\n```"
    for heading, text in parts.items():
        if heading == "Examples":
            yield from _examples(text)
        elif heading in ("Parameters", "Attributes"):
            rows = [(f"`{name}`", kind, _markdown(meaning)) for name, kind, meaning in entries(text)]
            yield _table((heading[:-1], "Type", "Meaning"), rows)
        elif heading in _LISTS:
            for name, kind, meaning in entries(text):
                typed = f"`{name}` ({kind})" if kind else f"`{name}`"
                yield _wrapped(f"**{heading}** {typed}. {_markdown(meaning)}")
        else:
            yield f"**{heading}.** {_markdown(text)}" if heading else _markdown(text)


def _examples(text: str) -> Iterator[str]:
    """Give the prose and the code of an Examples section, without what only doctest needs."""
    text = re.sub(r"^>>> import emgrid_geo as em\n| *# doctest:.*", "", text, flags=re.MULTILINE)
    for paragraph in text.strip().split("\n\n"):
        yield f"```pycon\n{paragraph}\n```" if paragraph.startswith(">>>") else _markdown(paragraph)


def _signature(path: str, call: Any) -> str:
    described = listed(call, "Parameters")
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(call).parameters.items()
        if name in described
    ]
    is_method = "." in path and not inspect.ismethod(call)
    line = f"{path.lower() if is_method else f'em.{path}'}{inspect.Signature(parameters)}"
    return textwrap.fill(line, 76, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _markdown(text: str) -> str:
    """Turn reStructuredText's code spans and citations into Markdown."""
    text = re.sub(
        r"^\.\. \[(\w+)\] (.*(?:\n +.*)*)",
        lambda cited: f"\n[{cited[1]}] {' '.join(cited[2].split())}",
        text,
        flags=re.M,
    )
    return re.sub(r"(\[\w+\])_", r"\1", text).replace("``", "`").strip()


def _flag_row(option: Option) -> tuple[str, str, str]:
    flag = f"`{option.flag} {option.metavar}`" if option.metavar else f"`{option.flag}`"
    if option.kind == "switch" and option.default is None:
        flag += f", `--no-{option.flag[2:]}`"
    meaning = option.help
    if option.kind == "choice":
        meaning += f" It is one of {', '.join(f'`{choice}`' for choice in option.choices)}."
    if option.default is not None and option.kind != "switch":
        meaning += f" The default is `{option.default}`."
    return flag, meaning, ", ".join(name for name, taken in COMMAND_OPTIONS.items() if option.name in taken)


def _table(head: tuple[str, ...], rows: list[Any]) -> str:
    lines = [head, ["---"] * len(head), *([cell.replace("|", r"\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8", newline="\n")
        print(f"Wrote {page}")
