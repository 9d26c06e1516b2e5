"""Stopping, resuming and spreading a sweep lose nothing and change no row."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from epictl.batch import prepared, statistics
from epictl.output import journal

QUICK = ("--json", "--no-plots")
# A tenth of the runs have u above 1, and fail.
SAMPLED = {"vary": {"beta": {"uniform": [0.2, 0.9]}, "u": {"uniform": [0, 1.1]}}, "samples": 300}
SMALL = {"vary": {"beta": [0.3, 0.4, -1, 0.6]}}


def content(folder, name="runs.csv"):
    return Path(folder, name).read_bytes()


@pytest.fixture
def stopping(monkeypatch, cli):
    """Run a sweep whose second block meets an error."""

    def stopping(error, *arguments):
        append, calls = journal.Journal.append, []

        def failing(*given):
            if calls:
                raise error
            calls.append(append(*given))

        with monkeypatch.context() as patch:
            patch.setattr(journal.Journal, "append", failing)
            return cli("sweep", *arguments, *QUICK)

    return stopping


@pytest.mark.parametrize("section", [SAMPLED, SMALL], ids=["kernel", "one by one"])
def test_resume_gives_the_same_files(cli, sir_file, stopping, section):
    path = sir_file(section)
    whole = json.loads(cli("sweep", path, "--out", "whole", *QUICK).out)
    stopped = stopping(KeyboardInterrupt, path, "--out", "out", "--jobs", "1")
    assert stopped.status == 130
    assert "--resume" in stopped.err
    assert 1 < content("out").count(b"\n") < whole["runs"]
    with open("out/runs.csv", "ab") as file:
        file.write(b"65,ok,0.3")
    assert "another scenario" in cli("sweep", path, "--out", "out", "--resume", "--seed", "1").err
    for note in ("Resuming", "finished already"):
        resumed = cli("sweep", path, "--out", "out", "--resume", *QUICK)
        assert note in resumed.err
        assert json.loads(resumed.out)["failures"] == whole["failures"]
        for table in Path("whole").glob("*.csv"):
            assert content("out", table.name) == table.read_bytes()


def test_a_full_disk_keeps_the_earlier_result_and_the_rows_so_far(cli, sir_file, stopping):
    path = sir_file({"vary": {"beta": [0.3, 0.4]}})
    assert cli("sweep", path, "--out", "out", *QUICK).status == 0
    earlier = {name: content("out", name) for name in ("runs.csv", "summary.json", "curves.csv")}
    changed = (path, "--out", "out", "--set", "sweep.vary.beta=[0.5, 0.6]")
    stopped = stopping(OSError(errno.ENOSPC, "No space left on device"), *changed)
    assert stopped.status == 1
    assert "No space left" in stopped.err
    assert {name: content("out", name) for name in earlier} == earlier
    partial = content("out", "runs.partial.csv")
    assert b"\n1,ok,0.5," in partial
    assert "runs.abandoned.csv" in cli("sweep", path, "--out", "out", *QUICK).err
    assert content("out", "runs.abandoned.csv") == partial
    assert not Path("out/runs.partial.csv").exists()


def test_the_users_own_runs_file_is_left_alone(cli, sir_file, write):
    write("mine", "out/runs.csv")
    assert cli("sweep", sir_file(SMALL), "--out", "out", *QUICK).status == 2
    assert content("out") == b"mine"


def test_a_large_sweep_keeps_a_coarser_grid_for_its_figures(cli, sir_file, read_rows, monkeypatch):
    monkeypatch.setattr(statistics, "MOST_CELLS", 3_000)
    vary = {"beta": {"linspace": [0.3, 0.9, 150]}, "gamma": {"linspace": [0.1, 0.3, 120]}}
    found = cli("sweep", sir_file({"vary": vary, "record": "final.R"}), "--out", "out", *QUICK).json["recorded"]
    rows, sample = read_rows("out/runs.csv"), read_rows("out/sample.csv")
    values = sorted(float(row["final.R"]) for row in rows)
    assert (len(rows), len(sample), len({row["beta"] for row in sample})) == (18_000, 10_000, 100)
    assert found["final.R"]["min"]["value"] == pytest.approx(values[0], rel=1e-11)
    assert found["final.R"]["median"] == pytest.approx(values[9_000], rel=2e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_after_a_kill_two_sweeps_in_one_folder_take_turns(cli, sir_file):
    path = sir_file({"vary": {"beta": {"uniform": [0.2, 0.9]}}, "samples": 100_000, "record": "final.R"})
    command, rows = [sys.executable, "-m", "epictl", "sweep", path, "--out", "out", *QUICK], Path("out/runs.csv")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None and not (rows.exists() and rows.stat().st_size > 1000):
            time.sleep(0.005)
        child.send_signal(signal.SIGSTOP)
        assert not Path("out/summary.json").exists()
        # The second sweep waits for the first, which is killed meanwhile.
        threading.Timer(1, child.kill).start()
        second = cli("sweep", path, "--out", "out", "--resume", *QUICK)
        assert child.wait() == -signal.SIGKILL
    assert "Resuming" in second.err
    assert cli("sweep", path, "--out", "whole", "--jobs", "1", *QUICK).status == 0
    assert content("out") == content("whole")


def test_worker_processes_fit_data_that_they_are_sent(cli, sir_file, write, read_rows, monkeypatch):
    write("day,ill\n0,10\n5,32.1\n10,82.7\n15,146.6\n20,150.3\n", "cases.csv")
    fit = {"data": "cases.csv", "observe": {"ill": {"model": "I"}}, "estimate": ["beta"], "starts": 1}
    path = sir_file({"command": "fit", "vary": {"gamma": [0.2, 0.25, -1]}}, fit=fit)
    cli("sweep", path, "--out", "alone", "--jobs", "1", *QUICK)
    monkeypatch.setattr(prepared, "_LONG_SWEEP", 0)
    monkeypatch.setattr("epictl.simulation.kernel.ensemble.cores", lambda: 2)
    assert cli("sweep", path, "--out", "shared", *QUICK).status == 3
    assert content("shared") == content("alone")
    assert float(read_rows("shared/runs.csv")[1]["estimates.beta.value"]) == pytest.approx(0.5, rel=0.03)


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(cli, sir_file, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    path = sir_file(SAMPLED | {"samples": 1000})
    cli("sweep", path, "--out", "here", *QUICK)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(
        n_workers=2, local_directory=tmp_path / "dask", silence_logs=50, **options
    ) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            workers = list(client.run(os.getpid).values())
        append, done = journal.Journal.append, []

        def kill_a_worker(self, block, with_curves):
            if not done:
                os.kill(workers[0], signal.SIGKILL)
            done.append(len(block))
            append(self, block, with_curves)

        monkeypatch.setattr(journal.Journal, "append", kill_a_worker)
        monkeypatch.setattr(prepared, "_BLOCK_RUNS", 64)
        run = cli("sweep", path, "--out", "there", "--scheduler", cluster.scheduler_address, *QUICK)
    assert run.status == 3, run.err
    assert len(done) > 10
    assert content("there") == content("here")


def test_a_scheduler_of_an_unknown_kind_is_bad_input(cli, sir_file):
    pytest.importorskip("distributed")
    run = cli("sweep", sir_file(SMALL), "--scheduler", "nonsense://", *QUICK)
    assert run.status == 2
    assert "--scheduler" in run.err
