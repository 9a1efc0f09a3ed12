"""Your own receiver: LMMSE, then one round of soft interference cancellation."""

import jax.numpy as jnp

import uwa_jax as uwa


def cancel_once(H, F, received, noise_variance):
    """LLRs ln P(0)/P(1) of one block's QPSK bits: (symbols, 2). A 1 is sent as +1/√2."""
    first = uwa.demodulate(H, F, received, noise_variance)
    soft = -jnp.tanh(first / 2) @ jnp.array([1, 1j]) / jnp.sqrt(2)
    doubt = jnp.mean(1 - jnp.abs(soft) ** 2)

    A = H @ F
    loaded = doubt * A.conj().T @ A + noise_variance * jnp.eye(A.shape[1])
    weights = jnp.linalg.solve(loaded, A.conj().T)
    gain = jnp.sum(weights * A.T, axis=1).real
    estimate = soft + weights @ (received - A @ soft) / gain
    variance = 1 / gain - doubt
    return -jnp.sqrt(8) * jnp.stack([estimate.real, estimate.imag], axis=1) / variance[:, None]


result = uwa.evaluate(
    "small",
    ["haar"],
    receivers={"LMMSE": "lmmse", "Cancel once": cancel_once, "EP": "ep"},
    snr_db="0:4:20",
    channels=2000,
)
print(result.finding)
uwa.plot(result, out="runs/own_receiver.pdf")
