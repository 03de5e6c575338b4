"""The library's messages in a shell's terms, and numbers as people read them."""

import math
import re

_SWITCHES = {
    "increments=True": "--increments",
    "overwrite=True": "--overwrite",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "corrected=False": "--published",
    "ordered=False": "--loose curve",
    "with groupby": "with --by COLUMN",
}
_KEYWORDS = (
    "band|changes|chunks|coords|decimal|dilations|dim|estimator|filter|hurst|increments|interval|"
    "lags?|level|max_changes|max_smoothness|method|min_valid|nodata|nugget|pool|scale|spacing|step|"
    "variable|wavelet|window"
)
_KEYWORD = re.compile(rf"(?<![^\s(])({_KEYWORDS})=(?:'(\w+)'|(?=([^\s,;.)]))|)")


def for_shell(message: str) -> str:
    """``nugget='estimate'`` becomes ``--nugget estimate``."""

    def option(match: re.Match[str]) -> str:
        value = f" {match[2]}" if match[2] else " " if match[3] else ""
        return f"--{match[1].replace('_', '-')}{value}"

    for keyword, switch in _SWITCHES.items():
        message = message.replace(keyword, switch)
    return _KEYWORD.sub(option, message)


def printable(text: object) -> str:
    """Text from a file, without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def number(value: float, digits: int = 4) -> str:
    """Significant digits, with an exponent only for the very large and the very small."""
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"


def with_interval(value: float, low: float, high: float) -> str:
    """An estimate and its bounds, to the decimal place that the interval's width supports."""
    if math.isnan(value) or (math.isnan(low) and math.isnan(high)):
        return number(value)
    if not 0 < high - low < math.inf or not 1e-3 <= abs(value) < 1e6:
        digits = 4 if high - low < 0.1 * abs(value) else 3
        return f"{number(value, digits)} [{number(low, digits)}, {number(high, digits)}]"
    finest = min(high - low, 10 * abs(low) or math.inf) if low > 0 else high - low
    places = min(
        max(1 - math.floor(math.log10(finest)), 2 - math.floor(math.log10(abs(value))), 0), 7
    )
    return f"{value:.{places}f} [{low:.{places}f}, {high:.{places}f}]"
