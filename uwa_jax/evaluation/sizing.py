"""How much of an evaluation is done at once, and whether it fits at all."""

from uwa_jax import devices
from uwa_jax.channel.sources import Source
from uwa_jax.errors import InputError
from uwa_jax.evaluation.settings import EvaluationSettings

SNRS_AT_ONCE = 16
BLOCKS_AT_ONCE = 32


def batch_size(
    source: Source, settings: EvaluationSettings, waveforms: int, blocks: int, channels: int
) -> int:
    """Channels in a batch: about a second on a CPU, 2 GB on an accelerator."""
    if devices.on_cpu():
        work, draw_ms = 1 + min(blocks, BLOCKS_AT_ONCE) // 4, max(source.draw_ms, 1)
        each = min(8192 // (source.scenario.n_symbols * work), int(256 / draw_ms))
        # A batch reads every F once, and a large F is slow to read for a single column.
        each = max(each, min(8, int(4096 / draw_ms)) // work)
    else:
        needed = _bytes_per_channel(source, settings, waveforms)
        each = min(int(2e9 // needed), 4096)
    each = max(each // 4, 1) if settings.code == "ldpc" else each
    each = min(each, 1 if devices.on_cpu() else 16) if settings.csi == "estimated" else each
    count = len(devices.all_devices())
    return max(min(each, -(-channels // count)), 1) * count


def require_feasible(source: Source, settings: EvaluationSettings, waveforms: int) -> None:
    if settings.csi == "estimated" and not hasattr(source, "paths"):
        raise InputError(
            "csi=estimated follows paths, and this file holds none: use arrivals or a CSV"
        )
    devices.require_memory(
        _bytes_per_channel(source, settings, waveforms),
        devices.device_mesh(),
        "this evaluation",
        "take fewer waveforms at a time, or fewer devices",
    )


def _bytes_per_channel(source: Source, settings: EvaluationSettings, waveforms: int) -> int:
    """The working memory of the dense path, which any draw may need."""
    scenario = source.scenario
    snrs, n = min(len(settings.snr_db), SNRS_AT_ONCE), scenario.n_symbols
    needs_mse = (
        settings.analysis_channels
        or "qam" in settings.constellation
        or settings.receivers != ("lmmse",)
    )
    factors = 1 if devices.on_cpu() else snrs
    squares = 2 * waveforms + factors * (4 + (3 * waveforms if needs_mse else 0))
    columns = 3 * n * (1 + source.n_neighbours) + 3 * snrs * waveforms * min(
        settings.blocks, BLOCKS_AT_ONCE
    )
    return 8 * (squares * n * n + scenario.n_samples * columns)
