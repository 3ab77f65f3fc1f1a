import control
import h5py
import numpy as np
import pytest
from scipy import io, signal, sparse

from gaspath.fmi import load_state_space

RANDOM = np.random.default_rng(0)
A = np.array([[-2.0, 0.7], [0.1, -1.0]])
B, C, D = (RANDOM.normal(size=shape) for shape in [(2, 3), (4, 2), (4, 3)])
AD, BD, *_ = signal.cont2discrete((A, B, C, D), 0.1)


def assert_is_the_system(model):
    x, u = np.array([0.3, -0.2]), np.array([1.0, 2.0, -1.0])
    assert model.dt == 0.1
    assert model.predict(x, u) == pytest.approx(AD @ x + BD @ u, rel=1e-9)
    assert model.measure(x, u).y == pytest.approx(C @ x + D @ u)


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (control.ss(A, B, C, D), 0.1),
        (control.ss(AD, BD, C, D, 0.1), None),
        (control.ss(AD, BD, C, D, True), 0.1),
        (signal.StateSpace(A, B, C, D), 0.1),
        (signal.StateSpace(AD, BD, C, D, dt=0.1), None),
    ],
)
def test_systems_in_either_time(system, dt):
    assert_is_the_system(load_state_space(system, dt=dt))


@pytest.mark.parametrize("system", [control.tf([3], [1, 2]), signal.lti([3], [1, 2])])
def test_a_transfer_function_keeps_its_gain(system):
    model = load_state_space(system, dt=0.1)
    assert model.measure(model.trim([1.0]), [1.0]).y == pytest.approx([1.5])


def test_health_inputs_and_unmeasured_outputs_get_their_roles():
    labels = {"inputs": ["fan_eff", "Wf", "hpc_eff"], "outputs": ["N1", "Fn", "T3", "T5"]}
    system = control.ss(AD, BD, C, D, 0.1, **labels)
    model = load_state_space(system, health=["hpc_eff", 0], outputs=["Fn"])
    assert model.names[2:] == ["hpc_eff", "fan_eff"]
    assert [sensor.name for sensor in model.signature.sensors] == ["N1", "T3", "T5"]
    x, u = np.array([0.3, -0.2, 0.01, 0.02]), np.array([0.02, 5.0, 0.01])
    answer, expected = model.measure(x, [5.0]), C @ x[:2] + D @ u
    assert np.r_[answer.y, answer.z] == pytest.approx(expected[[0, 2, 3, 1]])
    assert model.predict(x, [5.0])[:2] == pytest.approx(AD @ x[:2] + BD @ u)


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"A": A, "B": B, "C": C, "D": D, "note": "text"}, {"format": "4"}),
        ({"A": sparse.csc_array(AD), "B": BD, "C": C, "D": D, "Ts": 0.1}, {"do_compression": True}),
        ({"engine": {"A": A, "B": B, "C": C, "D": D, "L": [], "Ts": 0}}, {}),
    ],
)
def test_classic_mat_files(tmp_path, variables, options):
    io.savemat(tmp_path / "m.mat", variables, **options)
    assert_is_the_system(load_state_space(tmp_path / "m.mat", dt=0.1))


def test_version_7_3_files_hold_their_matrices_transposed(tmp_path):
    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        for name, matrix in {"A": AD, "B": BD, "C": C, "D": D, "Ts": [[0.1]]}.items():
            file[f"engine/{name}"] = np.transpose(matrix)
        file["engine/L"] = [0, 0]
        file["engine/L"].attrs["MATLAB_empty"] = 1
    assert_is_the_system(load_state_space(tmp_path / "m.mat"))


def test_version_7_3_files_hold_sparse_matrices_by_column(tmp_path):
    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        for name, dense in {"A": AD, "B": BD, "C": C, "D": D, "L": np.zeros((2, 0))}.items():
            matrix, group = sparse.csc_array(dense), file.create_group(name)
            group.attrs["MATLAB_sparse"], group["jc"] = len(dense), matrix.indptr.astype("u8")
            if matrix.nnz:
                group["data"], group["ir"] = matrix.data, matrix.indices.astype("u8")
        file["Ts"] = [[0.1]]
    assert_is_the_system(load_state_space(tmp_path / "m.mat"))
    with h5py.File(tmp_path / "m.mat", "a") as file:
        file["Ts"].attrs["MATLAB_class"] = "duration"
    with pytest.raises(ValueError, match=r"Ts in .* is not a matrix of numbers"):
        load_state_space(tmp_path / "m.mat")


def test_mistakes_are_named(tmp_path):
    io.savemat(tmp_path / "other.mat", {"sys": 1.0})
    (tmp_path / "text.mat").write_text("A = [1 2; 3 4]")
    for source, options, message in [
        (tmp_path / "other.mat", {}, "needs matrices A and C.*it has sys.*ssdata"),
        (tmp_path / "text.mat", {}, "cannot be read as a MATLAB file"),
        (control.ss(A, B, C, D), {}, "continuous time.*dt"),
        (control.ss(AD, BD, C, D, 0.1), {"dt": 0.2}, "period 0.1"),
        (control.ss(A, B, C, D), {"dt": 1, "health": ["fan"]}, r"labels from u\[0\]"),
        ((A, B, C, D), {}, "is a tuple"),
    ]:
        with pytest.raises(ValueError, match=message):
            load_state_space(source, **options)
