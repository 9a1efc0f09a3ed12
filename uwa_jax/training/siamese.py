"""The Siamese method of Wang et al. (2025): one network, pulled to one output on all channels."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from uwa_jax import devices
from uwa_jax.keys import Stream, key_for
from uwa_jax.linalg import orthonormalise
from uwa_jax.sources.source import Source
from uwa_jax.training.network import Network, to_features, to_matrix
from uwa_jax.training.objective import (
    Objective,
    Scores,
    distance,
    score_channels,
    siamese_loss,
)
from uwa_jax.training.own import OwnNetwork
from uwa_jax.training.settings import TrainingSettings


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["source"],
    meta_fields=["settings", "objective", "own"],
)
@dataclass(frozen=True)
class Siamese:
    source: Source
    settings: TrainingSettings
    objective: Objective
    own: OwnNetwork | None = None

    @property
    def widths(self) -> tuple[int, ...]:
        """Of the input, the hidden layers and the output."""
        n, samples = self.source.scenario.n_symbols, self.source.layout.rows(self.source.scenario)
        return 2 * samples * n, *self.settings.hidden_widths, 2 * n * n

    @property
    def parameter_count(self) -> int:
        shapes = jax.eval_shape(self.init, jnp.uint32(0), None)
        return sum(leaf.size for leaf in jax.tree.leaves(shapes))

    @property
    def network(self) -> nn.Module:
        if self.own:
            return self.own.module
        starts_unitary = self.settings.initialisation == "unitary"
        return Network(self.settings.hidden_widths, self.widths[-1], starts_unitary)

    @property
    def mesh(self) -> Mesh:
        return devices.device_mesh(math.gcd(self.widths[0], self.widths[-1]), self.settings.pairs)

    def init(self, seed: Array, start: Array) -> Any:
        return self.network.init(
            key_for(seed, Stream.WEIGHTS), jnp.zeros(self.widths[0], "float32")
        )

    def partition(self, shape: tuple[int, ...]) -> PartitionSpec:
        """How a parameter, or its Adam state, is split: along the input or the output features."""
        if shape[-1:] == self.widths[-1:]:
            return PartitionSpec(*[None] * (len(shape) - 1), devices.SHARD)
        return PartitionSpec(devices.SHARD) if shape[:1] == self.widths[:1] else devices.WHOLE

    def score(self, params: Any, keys: Array) -> tuple[Scores, Array]:
        """Each pair's scores, and the mean of its two outputs.

        `keys` is (pairs, 2, channels). The network sees the first channel, and its output is
        scored on them all.
        """
        mesh = self.mesh
        # Devices hold whole channels for the linear algebra, and a slice of every channel's
        # features for the two huge layers. So activations travel, and weights never do.
        by_feature = NamedSharding(mesh, PartitionSpec(devices.REPLICA, None, devices.SHARD))
        features = devices.spread(Siamese._features, mesh, devices.WHOLE, devices.BATCH)(self, keys)
        features = lax.with_sharding_constraint(features, by_feature)
        outputs = jax.vmap(jax.vmap(lambda one: self.network.apply(params, one)))(features)
        outputs = lax.with_sharding_constraint(outputs, by_feature)
        specs = devices.WHOLE, devices.BATCH, devices.BATCH
        return devices.spread(Siamese._score_outputs, mesh, *specs)(self, keys, outputs)

    def _features(self, keys: Array) -> Array:
        keys = keys[..., 0]
        flat = devices.each(lambda key: to_features(self.source.matrix(key)), keys.reshape(-1))
        return jnp.reshape(flat, (*keys.shape, -1))

    def _score_outputs(self, keys: Array, outputs: Array) -> tuple[Scores, Array]:
        flat = lax.collapse(outputs, 0, 2)
        F = devices.each(lambda output: orthonormalise(to_matrix(output.astype(jnp.float32))), flat)
        objective = score_channels(self.objective, self.source, lax.collapse(keys, 0, 2), F)
        F = F.reshape(-1, 2, *F.shape[1:])
        objective, apart = objective.reshape(-1, 2).mean(axis=1), distance(F[:, 0], F[:, 1])
        loss = siamese_loss(objective, apart, self.settings.objective_weight)
        return Scores(loss, objective, apart), F.mean(axis=1)
