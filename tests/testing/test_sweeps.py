import pandas as pd
import pytest

from kaibel.plant.errors import InputError
from kaibel.testing import sweep
from kaibel.testing.sweeps import dask_cluster
from tests.cli.conftest import run_main  # noqa: F401

PLAN = 'format = 1\nname = "Short"\nsteps = [{ do = "wait", duration = "1 min" }]'


@pytest.fixture
def plan(tmp_path):
    (path := tmp_path / "plan.toml").write_text(PLAN)
    return path


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_local_processes_and_a_dask_cluster_give_the_same_table(plan, tmp_path, run_main):  # noqa: F811
    from distributed import LocalCluster

    arguments = ["--seeds", 2, "--vary-plant", "column.heat_loss_kw=0:0.2:2", "--workers", 1]
    done = run_main("experiment", "sweep", plan, *arguments, "-o", tmp_path / "table.parquet")
    assert "4 of 4 finished" in done.stdout, done.stderr
    local = pd.read_parquet(tmp_path / "table.parquet")
    assert local[["seed", "column.heat_loss_kw"]].to_numpy().tolist() == [
        [0, 0],
        [1, 0],
        [0, 0.2],
        [1, 0.2],
    ]
    assert local["true_purity_S2"].nunique() == 4

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster,
        dask_cluster(cluster.scheduler_address) as executor,
    ):
        varied = {"column.heat_loss_kw": [0.0, 0.2]}
        remote = sweep(plan, seeds=range(2), vary_plant=varied, executor=executor)
    pd.testing.assert_frame_equal(remote, local)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary_plant": {"column.heat_los_kw": [0.1]}}, "heat_loss_kw"),
        ({"vary_rig": {"column.heat_loss_kw": [0.1, -1.0]}}, "greater than or equal to 0"),
        ({"seeds": range(10**12)}, "10000 runs"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(plan, options, cause):
    with pytest.raises(InputError, match=cause):
        sweep(plan, **options)
