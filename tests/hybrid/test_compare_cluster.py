"""A real Dask scheduler and two workers, on loopback only."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest
from gridbound.hybrid import compare
from support.cli import run

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))

        def launch(*words):
            command = [sys.executable, "-m", "dask", *map(str, words), *ON_LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))
            stack.callback(process.kill)
            return process

        card = folder / "scheduler.json"
        scheduler = launch("scheduler", "--port", 0, "--scheduler-file", card)
        while not (card.exists() and card.read_text().rstrip().endswith("\n}")):
            assert scheduler.poll() is None, (folder / "log").read_text()
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        workers = [launch("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", folder) for _ in "ab"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_a_worker_killed_midway_changes_no_result(cluster):
    address, (victim, _) = cluster
    # So few iterations that the seeds end apart.
    study = {"methods": ["ga", "aco"], "trials": 8, "options": {"iterations": 2, "ga.population": 4, "aco.ants": 1}}

    def kill_midway(ended, planned):
        if ended == 5:
            victim.kill()

    remote = compare("garver6", scheduler=address, progress=kill_midway, **study)
    local = compare("garver6", jobs=1, **study)
    assert victim.wait(60) != 0
    assert len(remote.trials) == 16 and remote.trials["objective"].nunique() > 1
    pd.testing.assert_frame_equal(remote.trials.drop(columns="seconds"), local.trials.drop(columns="seconds"))
    pd.testing.assert_frame_equal(remote.summary.drop(columns="seconds"), local.summary.drop(columns="seconds"))
    assert all(remote.plans[name].equals(plan) for name, plan in local.plans.items())


@pytest.mark.slow
def test_sub_networks_on_the_cluster_give_the_local_plan(cluster, capfd):
    words = ("solve", "baranwu33", "--method", "decompose", "--option", "iterations=2", "--threads", 1, "--json")
    remote = run(capfd, *words, "--scheduler", cluster[0])
    assert remote.status == 0
    assert remote.json["changes"] == run(capfd, *words).json["changes"]


@pytest.mark.slow
def test_a_files_function_reaches_the_workers_with_the_module_beside_it(cluster, capfd, tmp_path):
    (tmp_path / "hooks.py").write_text("import fees\ndef fee(model, case):\n    model.total_cost.expr += fees.FEE\n")
    (tmp_path / "fees.py").write_text("FEE = 7\n")
    options = ("--methods", "exact", "--trials", 1, "--scheduler", cluster[0], "--json")
    ran = run(capfd, "compare", "garver6", *options, "--extend", f"{tmp_path / 'hooks.py'}:fee")
    assert (ran.status, ran.json["summary"][0]["best"]) == (0, 207)
