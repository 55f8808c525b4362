"""One real mpiexec run. tests/integration has the rest of MPI."""

import numpy as np
import pytest
from helpers.support import approx, cli, reference, write_config

import ispi_mpi

RESULTS = ("I", "I_up", "n_up", "n_down")


@pytest.mark.mpi
def test_results_do_not_depend_on_the_ranks(tmp_path):
    methods, grid = ["ispi", "modes", "sequential"], {"t_K": [1, 1.5], "K": [2, 3, 4, 5]}
    config = write_config(tmp_path, model={"bias": [1, 2]}, method=methods, ispi=grid)
    tables = []
    for ranks in (0, 1, 2, 3):
        run = cli("run", config, "-o", tmp_path / f"{ranks}.h5", ranks=ranks)
        assert (run.returncode, run.stdout) == (0, ""), run.stderr
        assert run.stderr.count("40 done") == 1
        (record,) = ispi_mpi.read_archive(tmp_path / f"{ranks}.h5").runs
        assert (record.attributes["ranks"], record.attributes["blas_threads"]) == (
            str(ranks or 1),
            "1",
        )
        tables.append(ispi_mpi.export(tmp_path / f"{ranks}.h5"))
    for table in tables:
        assert all(np.array_equal(table[name], tables[0][name]) for name in RESULTS)
    unit = tables[3].where(bias=1, alignment="p", t_K=1.5, K=4)
    assert unit["I"] == approx([reference("work_units")[5]["I"]], abs=1e-8)
