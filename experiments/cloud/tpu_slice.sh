#!/usr/bin/env bash
# Every host of an existing Cloud TPU slice. From your own machine:
#   experiments/cloud/tpu_slice.sh TPU_NAME ZONE CHECKOUT OUT
# CHECKOUT and OUT are paths on a file system that all hosts mount, such as Filestore. The hosts
# need Python 3.11 or later. Run it again to resume.
set -euo pipefail
[ $# -eq 4 ] || { echo "usage: $0 TPU_NAME ZONE CHECKOUT OUT" >&2; exit 2; }
printf -v checkout %q "$3"
printf -v out %q "$4"
gcloud compute tpus tpu-vm ssh "$1" --zone="$2" --worker=all --command="
  set -e
  cd $checkout
  python3 -m venv ~/uwa-venv
  ~/uwa-venv/bin/pip install '.[tpu]'
  JAX_PLATFORMS=tpu,cpu ~/uwa-venv/bin/uwa-jax run --distributed \
    --flagfile=experiments/cloud/paper.flags --out=$out"
