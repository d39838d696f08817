"""What NumPy saves: .npy, plain .npz and savetxt."""

import numpy as np
import pytest

import pybca
from pybca import InputError, read_replicates
from pybca._replicates.readers import files, tables


def read_table(path, sheet=None, **options):
    return files.read_table(path, tables.FileOptions(sheet, **options))


RNG = np.random.default_rng(0)
Y = RNG.multinomial(8, [1 / 8] * 8, size=60)
TT = Y @ RNG.normal(size=8) / 8


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "array", [TT, TT[:, None], TT.astype(">f8"), np.rec.fromarrays([TT], names="θ")]
)
@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_a_vector(array):
    np.save("run.npy", array)
    np.testing.assert_array_equal(read_replicates("run.npy").tt, TT)


def test_a_matrix_is_a_table(tmp_path):
    np.save("run.npy", np.asfortranarray(np.column_stack([TT, Y])))
    np.testing.assert_array_equal(read_replicates("run.npy", tt="V1").Y, Y)
    np.testing.assert_array_equal(read_table(tmp_path / "run.npy").numbers("V2"), Y[:, 0])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_named_arrays(save, tmp_path):
    save("run.npz", t0=0.25, tt=TT, Y=Y, note="first run", cube=np.ones((2, 2, 2)))
    found = read_replicates("run.npz")
    assert (found.t0, found.tt.tolist(), found.Y.tolist()) == (0.25, TT.tolist(), Y.tolist())
    np.testing.assert_array_equal(read_table(tmp_path / "run.npz", "tt").numbers("x"), TT)
    save("bare.npz", TT)
    np.testing.assert_array_equal(read_replicates("bare.npz").tt, TT)


def test_a_pickle_is_never_opened(tmp_path):
    class Marks:
        def __reduce__(self):
            return open, (str(tmp_path / "opened"), "w")

    np.save("run.npy", np.array([Marks()]))
    np.savez("run.npz", tt=TT, extra=np.array([Marks()]))
    for name in ("run.npy", "run.npz"):
        with pytest.raises(InputError, match="pickle"):
            read_replicates(name)
    assert not (tmp_path / "opened").exists()


def test_a_truncated_array_is_refused(tmp_path):
    np.save("run.npy", TT)
    np.savez("run.npz", tt=TT)
    for path in (tmp_path / "run.npy", tmp_path / "run.npz"):
        path.write_bytes(path.read_bytes()[:-80])
        with pytest.raises(InputError, match="truncated"):
            read_replicates(path)


def test_a_second_array_in_one_file_is_not_lost():
    with open("run.npy", "wb") as file:
        np.save(file, TT[:30])
        np.save(file, TT[30:])
    with pytest.raises(InputError, match="holds several"):
        read_replicates("run.npy")


def test_saved_replicates_are_not_mistaken_for_plain_arrays(tmp_path):
    pybca.Replicates(0.25, TT, Y).save("run.npz")
    with pytest.raises(InputError, match="holds saved replicates"):
        read_table(tmp_path / "run.npz")
    with np.load("run.npz") as saved:
        np.savez("bare.npz", **{name: saved[name] for name in saved if name != "header"})
    with pytest.raises(InputError, match="not written by"):
        read_replicates("bare.npz")


@pytest.mark.parametrize(
    "header", ["replicates of the mean\nB = 60, seed 1", "t0 = 1.2345", "60 replicates\nrun: 1\ntt"]
)
def test_comments_above_the_numbers(header):
    np.savetxt("run.txt", TT, header=header)
    np.testing.assert_array_equal(read_replicates("run.txt").tt, TT)


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_vector_written_across(delimiter):
    np.savetxt("run.txt", TT[None], delimiter=delimiter)
    np.testing.assert_array_equal(read_replicates("run.txt").tt, TT)
