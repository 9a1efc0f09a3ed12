#!/usr/bin/env bash
# One NVIDIA GPU with 16 GB or more. From the checkout: experiments/cloud/one_gpu.sh [OUT]
# Run it again to resume.
set -euo pipefail
python3 -m venv .venv
.venv/bin/pip install ".[cuda]"
export JAX_PLATFORMS=cuda,cpu
.venv/bin/python experiments/cloud/require_gpu.py
exec .venv/bin/uwa-jax run --flagfile=experiments/cloud/paper.flags --out="${1:-runs/paper}"
