"""A real Dask cluster, started here on loopback."""

import json
import os
import re
import socket

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.cli import inputs, main
from sdpcore.parallel.pool import Pool
from tests import pool_tasks

distributed = pytest.importorskip("distributed")

PROBLEM = sc.example("ball-2x2")
STATES = np.random.default_rng(0).uniform(-1, 1, (200, 2))


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("method", "terms"), [("chains", 24), ("auto", 4)])
def test_the_cluster_gives_the_serial_bound(client, method, terms):
    executor, before = client.get_executor(), tasks_run(client)
    bound = sc.upper_bound(PROBLEM, method=method, terms=terms, executor=executor)
    serial = sc.upper_bound(PROBLEM, method=method, terms=terms, workers=1)
    np.testing.assert_array_equal(bound(STATES), serial(STATES))
    assert len(set(bound(STATES))) > 50
    bound.verify()
    assert tasks_run(client) > before
    assert executor.submit(abs, -1).result() == 1


def test_short_tasks_reach_the_scheduler_in_batches(client):
    before = tasks_run(client)
    assert Pool(executor=client.get_executor()).map(abs, range(999), seconds=1) == list(range(999))
    assert tasks_run(client) - before == 10


def test_a_sweep_gives_the_serial_bounds(client):
    problems = [sc.example(name) for name in ("ball-2x2", "ball-2x1", "gusts")]
    bounds = sc.sweep(problems, method="sum", executor=client.get_executor())
    for problem, bound in zip(problems, bounds, strict=True):
        assert bound.problem == problem
        np.testing.assert_array_equal(bound(STATES), sc.upper_bound(problem, method="sum")(STATES))


def test_the_command_reaches_the_cluster(client, capsys):
    job = ["bound", "ball-2x2", "--method", "chains", "--at", "-0.5,0.6", "--json"]
    assert main(job) == 0
    serial, before = json.loads(capsys.readouterr().out), tasks_run(client)
    assert main([*job, "--scheduler", client.scheduler.address]) == 0
    assert json.loads(capsys.readouterr().out)["upper"] == serial["upper"] < [1]
    assert tasks_run(client) > before


@pytest.mark.parametrize(("scheme", "cause"), [("tcp", "Timed out"), ("tls", "certificates")])
def test_a_scheduler_that_cannot_be_reached(monkeypatch, capsys, scheme, cause):
    monkeypatch.setattr(inputs, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # Holds a port, and accepts nothing on it.
        ours.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{ours.getsockname()[1]}"
        assert main(["bound", "ball-2x2", "--scheduler", address]) == 1
    assert re.fullmatch(f"sdpcore: error: --scheduler: .*{cause}.*\n", capsys.readouterr().err)


def test_a_client_closed_in_mid_run_leaves_the_rest_to_this_machine(client, monkeypatch):
    with distributed.Client(client.scheduler.address, set_as_default=False) as second:
        monkeypatch.setattr("sdpcore.parallel.progress.Phase.advance", lambda *_: second.close())
        with pytest.warns(RuntimeWarning, match="finishing on this machine"):
            assert Pool(1, second.get_executor()).map(abs, [-1, -2, -3]) == [1, 2, 3]


def test_a_client_in_place_of_its_executor_is_explained(client):
    with pytest.raises(sc.ProblemError, match="get_executor"):
        sc.upper_bound(PROBLEM, executor=client)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_dask_worker_that_dies_costs_a_retry(client, tmp_path):
    tasks = [(number, tmp_path / "died") for number in range(8)]
    squares = Pool(executor=client.get_executor()).map(pool_tasks.square_or_die_once, tasks)
    assert squares == [number**2 for number in range(8)]
    assert (tmp_path / "died").exists()
