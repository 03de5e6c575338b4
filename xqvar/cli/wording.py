"""The library's messages in a shell's terms."""

import re
from functools import cache

import typer

from xqvar.cli.app import app

# What has no option of its own name.
_PHRASES = {"ordered=False": "--loose curve", "with groupby": "with --by COLUMN"}
# A keyword with its value: a quoted word, a tuple of plain items, or the start of anything else.
_KEYWORD = re.compile(
    r"""(?<![^\s(])(?P<name>\w+)=
    (?: ['"](?P<word>\w+)['"] | \((?P<items>[-+\w.,' ]+)\) | (?P<switch>True|False)\b
      | (?=(?P<other>[^\s,;.)])) | )""",
    re.VERBOSE,
)


def for_shell(message: str) -> str:
    """``nugget='estimate'`` becomes ``--nugget estimate``."""
    for phrase, option in _PHRASES.items():
        message = message.replace(phrase, option)
    return _KEYWORD.sub(_as_option, message)


def _as_option(match: re.Match[str]) -> str:
    spellings = _spellings()
    if match[0] in spellings:
        return spellings[match[0]]
    option = spellings.get(match["name"])
    if option is None:
        return match[0]
    items = re.findall(r"[^,' ]+", match["items"] or "")
    value = match["word"] or match["switch"] or " ".join(items)
    return f"{option} {value}" if value or match["other"] else option


@cache
def _spellings() -> dict[str, str]:
    """The option for each keyword that some command has, and for each setting of a switch."""
    found = {}
    for command in typer.main.get_group(app).commands.values():
        for parameter in command.params:
            option = max(parameter.opts, key=len)
            if option.startswith("--"):
                found[str(parameter.name)] = option
            if getattr(parameter, "is_flag", False):
                found[f"{parameter.name}=True"] = option
            for opposite in parameter.secondary_opts:
                found[f"{parameter.name}=False"] = opposite
    return found
