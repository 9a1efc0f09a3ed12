"""A user's own function or module, examined once so that its faults are told in its name."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from uwa_jax.errors import PartError

_QUOTED_CHARACTERS = 300
_PROBE_NUMBERS = 4
# Between JAX versions and platforms, the same function's outputs differ by less than this.
_PROBE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Part:
    """Parts are equal if they compile to the same `code` and gave the same `probe` of an output.

    So a function whose global variables have changed is compiled anew, and is not resumed.
    """

    title: str = field(compare=False)
    function: Callable[..., Any] = field(compare=False)
    code: str
    probe: tuple[float, ...]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def record(self) -> dict[str, Any]:
        compiler = f"{jax.__version__} {jax.default_backend()}"
        return {"part": self.title, "code": self.code, "jax": compiler, "probe": list(self.probe)}


def title_of(role: str, function: Any, label: str | None = None) -> str:
    inner = getattr(function, "func", function)
    return f"your {role} {label or getattr(inner, '__name__', type(inner).__name__)!r}"


def examined(
    title: str,
    function: Callable[..., Any],
    example: tuple[Any, ...],
    shape: tuple[int, ...] | None,
    is_real: bool = False,
) -> Part:
    """Traces it, and runs it on the `example`. It must give one finite array of this shape."""
    if not callable(function):
        raise PartError(f"{title} must be a function, not {type(function).__name__}")
    try:
        # A new wrapper each time, so that no earlier trace is reused.
        lowered, again = (jax.jit(lambda *args: function(*args)).lower(*example) for _ in range(2))
        output = lowered.compile()(*example)
    except Exception as error:
        raise PartError(f"{title} {_why_it_failed(error)}") from error
    if (text := lowered.as_text()) != again.as_text():
        raise PartError(
            f"{title} changes from call to call, and JAX would freeze it at its first. Draw random "
            "numbers from a key with jax.random, not with NumPy or Python"
        )
    if not isinstance(output, jax.Array):
        raise PartError(f"{title} must return one array, not {type(output).__name__}")
    if shape is not None and output.shape != shape:
        wanted = f"shape {shape}" if shape else "a scalar"
        raise PartError(f"{title} returns shape {output.shape}, and must return {wanted}")
    if is_real and np.iscomplexobj(output):
        raise PartError(f"{title} returns complex numbers, and must return real ones")
    if is_real and output.dtype == bool:
        raise PartError(f"{title} returns true or false, and must return real numbers")
    values = np.asarray(output, complex).ravel()
    if not np.isfinite(values).all():
        raise PartError(f"{title} returns NaN or infinity")
    mixes = np.random.RandomState(0).standard_normal((_PROBE_NUMBERS, 2 * len(values)))
    probe = mixes @ np.concatenate([values.real, values.imag])
    code = hashlib.sha256(text.encode()).hexdigest()[:16]
    return Part(title, function, code, tuple(probe.tolist()))


def is_same_part(before: Any, now: Any) -> bool:
    """For two records. The code can only be compared under one version of JAX."""
    if not all(isinstance(record, Mapping) and "probe" in record for record in (before, now)):
        return False
    if before["jax"] == now["jax"] and before["code"] != now["code"]:
        return False
    gap = np.linalg.norm(np.subtract(before["probe"], now["probe"]))
    return bool(gap <= _PROBE_TOLERANCE * np.linalg.norm(before["probe"]))


def _why_it_failed(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0][:_QUOTED_CHARACTERS]
    cause = f"{type(error).__name__}: {first_line}"
    if type(error).__module__.startswith("jax") and isinstance(error, TypeError | IndexError):
        return (
            f"cannot be traced by JAX ({cause}). Use jax.numpy in place of NumPy, and jnp.where in "
            "place of an `if` on values"
        )
    return f"failed on its first call ({cause})"
