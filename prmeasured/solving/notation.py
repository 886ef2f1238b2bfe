"""Schedules typed as text, such as "2*(HIO(50, nu=0.5) + ER(20))". The text is never run."""

import ast
import inspect
import warnings
from typing import Any

import prlib
from prlib.schedule import Step

EXAMPLE = "2*(HIO(50, nu=0.5) + ER(20))"
MOST_BLOCKS = 100_000


def algorithms() -> dict[str, type[Step]]:
    """The package's public algorithms by name, without those that are made of more than numbers."""
    public = {name: getattr(prlib, name) for name in prlib.__all__}
    return {
        name: kind
        for name, kind in public.items()
        if inspect.isclass(kind)
        and issubclass(kind, Step)
        and not inspect.isabstract(kind)
        and kind not in (prlib.Rule, prlib.Schedule)
    }


def parse_schedule(text: str) -> Step:
    """The schedule that `text` spells as Python would: blocks, numbers, `+`, `*` and brackets."""
    line = " ".join(text.replace("×", "*").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(line, mode="eval")
        return _step(tree.body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        cause = "it cannot be read"
    except ValueError as error:
        cause = str(error)
    raise ValueError(f"schedule {line[:80]!r}: {cause}; write it like {EXAMPLE!r}")


def _step(node: ast.expr) -> Step:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _step(left) + _step(right)
        case ast.BinOp(ast.Constant(int(times)), ast.Mult(), part) | ast.BinOp(
            part, ast.Mult(), ast.Constant(int(times))
        ):
            step = _step(part)
            if times * max(1, len(step.blocks)) > MOST_BLOCKS:
                raise ValueError(f"it has over {MOST_BLOCKS:,} blocks, so use more steps instead")
            return times * step
        case ast.Call(ast.Name(name), args, keywords):
            kind = {key.lower(): kind for key, kind in algorithms().items()}.get(name.lower())
            if kind is None:
                raise ValueError(f"{name} is none of {', '.join(algorithms())}")
            try:
                return kind(*map(_value, args), **{k.arg or "": _value(k.value) for k in keywords})
            except TypeError:
                names = ", ".join(inspect.signature(kind).parameters)
                raise ValueError(f"{kind.__name__} takes ({names})") from None
    raise ValueError(f"{ast.unparse(node)[:40]} is not a block, or a sum or whole multiple of them")


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int(value) | float(value))):
            return -value
        case ast.List(items) | ast.Tuple(items):
            return tuple(map(_value, items))
    raise ValueError(f"{ast.unparse(node)[:40]} is not a number")
