"""A real Dask cluster of worker processes, on this machine's loopback interface."""

import os
import signal

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fleet import toy
from gaspath import estimate
from gaspath.cli import build_app
from gaspath.fleet.cluster import map_on_cluster

distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_equals_one_process(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flights = toy.fly(engines=12).with_columns(week=pl.col("flight") // 20)
    flights[5, "engine"] = None
    flights.filter(pl.col("week") < 1).write_parquet("before.parquet")
    flights.filter(pl.col("week") >= 1).reverse().write_parquet("fleet", partition_by="week")
    flights[5].write_parquet("fleet/stray.parquet")

    def run(name, *options):
        """Without a history; then with one, which gets its earlier rows last."""
        outputs = []
        for tables in ["fleet", f"fleet --state {name}", f"before.parquet --state {name}"]:
            arguments = f"estimate {tables} --config toy.toml --out {name}.parquet"
            build_app()([*arguments.split(), *options], standalone_mode=False)
            outputs.append(pl.read_parquet(f"{name}.parquet"))
        return [*outputs, estimate([], config, state=name).table]

    def die_once_mid_run(marker):
        """Has the first worker to have written some results die before it reports them."""
        from gaspath.fleet import spill

        deal = spill.deal_by_row

        def deal_and_die(*arguments):
            deal(*arguments)
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

        spill.deal_by_row = deal_and_die

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with cluster, distributed.Client(cluster) as client:
        client.run(die_once_mid_run, tmp_path / "died")
        shared = run("shared", "--scheduler", cluster.scheduler_address)
    alone = run("alone")

    assert (tmp_path / "died").exists()
    for one, other in zip(shared, alone, strict=True):
        assert_frame_equal(one, other, check_exact=True)
    assert not list(tmp_path.glob(".*"))


@pytest.fixture
def idle_cluster():
    """One that has no workers yet."""
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        yield cluster


@pytest.mark.parametrize("state", [[], ["--state", "s.state"]])
def test_an_adaptive_cluster_is_given_work_first(
    config, idle_cluster, tmp_path, monkeypatch, state
):
    monkeypatch.chdir(tmp_path)
    flights = toy.fly(engines=3)
    flights.write_parquet("f.parquet")
    idle_cluster.adapt(minimum=0, maximum=1, interval="50ms")
    arguments = ["estimate", "f.parquet", "--config", "toy.toml", "--out", "o.parquet", *state]
    build_app()([*arguments, "--scheduler", idle_cluster.scheduler_address], standalone_mode=False)
    assert_frame_equal(pl.read_parquet("o.parquet"), estimate(flights, config).table)


def test_a_cluster_that_never_gets_a_worker_is_refused(idle_cluster, monkeypatch):
    monkeypatch.setattr("gaspath.fleet.cluster._SECONDS_TO_WAIT_FOR_A_WORKER", 0.2)
    with pytest.raises(ValueError, match="has no workers"):
        list(map_on_cluster(idle_cluster.scheduler_address, abs, [-1]))
