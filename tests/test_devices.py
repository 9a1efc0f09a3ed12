"""One seed gives one result on any number of devices and processes, and lowers everywhere."""

import re
import socket

import jax
import numpy as np
import pytest

import uwa_jax as uwa
from tests import jobs
from uwa_jax.channel.site import statistical_site
from uwa_jax.evaluation.measures import analyse, count_errors
from uwa_jax.evaluation.monte_carlo import MonteCarlo
from uwa_jax.runs.evaluate import EvaluationJob
from uwa_jax.runs.train import TrainingJob
from uwa_jax.training import steps

RUN = ["run", *jobs.flags(jobs.TINY, jobs.TRAINING, jobs.EVALUATION, waveforms="ofdm")]


def assert_matches_two_devices(folder):
    learned = uwa.train(jobs.SCENARIO, **jobs.TRAINING)
    np.testing.assert_allclose(uwa.load_waveform(folder), learned.F, atol=2e-3)
    waveforms = [folder, "ofdm"]
    expected = uwa.evaluate(jobs.SCENARIO, waveforms, **jobs.EVALUATION).rows
    for found, row in zip(jobs.read_csv(folder / "results.csv"), expected, strict=True):
        assert int(found["bits"]) == 1001 * 16
        assert abs(int(found["bit_errors"]) - row.bit_errors) <= 1 < row.bit_errors


def test_one_device(tmp_path):
    jobs.finish(jobs.start(*RUN, f"--out={tmp_path}", devices=1))
    assert_matches_two_devices(tmp_path)


def test_two_processes_of_three_devices_stop_together_and_resume(tmp_path):
    def start_both():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        shared = jobs.flags(
            out=tmp_path, coordinator_address=address, num_processes=2, checkpoint_every=100
        )
        return [jobs.start(*RUN, *shared, f"--process_id={k}", devices=3) for k in range(2)]

    processes = start_both()
    try:
        jobs.wait_for((tmp_path / "checkpoints/train/100").exists, processes[0])
        processes[1].terminate()
        for process in processes:
            jobs.finish(process, 143)
        processes = start_both()
        (out, err), (other_out, _) = (jobs.finish(process) for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert "Resuming" in err and "ofdm" in out and "ofdm" not in other_out
    assert_matches_two_devices(tmp_path)


def test_each_device_holds_half_of_the_huge_layers_and_their_adam_state():
    method = TrainingJob(statistical_site(uwa.Scenario()), {"recipe": "paper", "pairs": 2}).method
    weights = steps.abstract_weights(method)
    memory = steps.train_step.lower(method, weights, np.uint32(0), np.int32(0)).compile()
    memory = memory.memory_analysis()
    whole = 4 * method.parameter_count
    assert memory.argument_size_in_bytes < 0.52 * 3 * whole
    assert memory.temp_size_in_bytes < 0.6 * whole  # the gradient, and no gathered weights


def test_the_accelerator_path_counts_the_same(request):
    def count():
        settings = jobs.EVALUATION | {"channels": 6, "blocks": 30}
        return [row.bit_errors for row in uwa.evaluate(jobs.SCENARIO, ["haar"], **settings).rows]

    expected = count()
    request.getfixturevalue("as_accelerator")
    assert count() == expected and expected[0] > 0


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_steps_lower_at_full_precision_with_no_64_bit_numbers(platform, as_accelerator):
    scenario = uwa.Scenario(n_symbols=128, n_paths=3)
    method = TrainingJob(statistical_site(scenario), {"recipe": "paper"}).method
    weights, numbers = steps.abstract_weights(method), (np.uint32(0), np.int32(0))
    calls = [
        (steps.train_step, method, weights, *numbers),
        (steps.sum_over_tests, method, weights.params, *numbers),
    ]
    direct = TrainingJob(
        statistical_site(scenario), {"method": "direct", "objective": "ber"}
    ).method
    calls.append((steps.train_step, direct, steps.abstract_weights(direct), *numbers))
    job = EvaluationJob(
        statistical_site(scenario), None, {"receivers": "lmmse,zf,ep", "constellation": "16qam"}
    )
    simulation = MonteCarlo(method.source, list(job.waveforms.values()), job.settings)
    for link, snrs, _ in simulation._jobs(np.arange(7)):
        batch = simulation._at(simulation._batch(np.arange(4), np.arange(2)), snrs)
        calls += [(count_errors, link, batch), (analyse, link, batch)]
    for function, *arguments in calls:
        text = jax.export.export(function, platforms=[platform])(*arguments).mlir_module()
        products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
        assert products and all("[HIGHEST, HIGHEST]" in line for line in products)
        assert not re.search(r"[<x]f64>", text)
        assert not re.search(r"\b[iuf]64\[|\bc128\[", str(function.trace(*arguments).jaxpr))
