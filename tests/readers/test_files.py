import contextlib
import gzip
import io
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replica_tn as rt
from replica_tn.cli.main import main
from tests import dense
from tests.helpers import DATA, assert_amplitudes, assert_same_ray, random_arrays
from tests.itensor_writer import write_itensor

ARRAYS = random_arrays(12, [2, 3, 4, 3, 3, 3, 3, 3, 3, 3, 2])
VECTOR = dense.vector(ARRAYS)
SQUEEZED = [ARRAYS[0][0], *ARRAYS[1:-1], ARRAYS[-1][..., 0]]
WAYS_TO_SAVE = {
    "positional": lambda file: np.savez(file, *ARRAYS),
    "compressed": lambda file: np.savez_compressed(file, *SQUEEZED),
    "sorted as text": lambda file: np.savez(
        file, **dict(sorted((f"A{j}", a) for j, a in enumerate(ARRAYS)))
    ),
    "from one": lambda file: np.savez(
        file, **{f"site_{j + 1:02d}": a for j, a in enumerate(ARRAYS)}
    ),
    "bare numbers": lambda file: np.savez(file, **{str(j): a for j, a in enumerate(ARRAYS)}),
    "with metadata": lambda file: np.savez(
        file, *ARRAYS, energy=-1.0, E0=2, fields=np.ones(16), model="xxz"
    ),
    "vector": lambda file: np.save(file, VECTOR),
    "vector in an archive": lambda file: np.savez(file, VECTOR),
    "named vector": lambda file: np.savez(file, psi0=VECTOR, energy=-1.0),
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_numpy_files_under_a_misleading_name(way, tmp_path):
    with (tmp_path / "state.h5").open("wb") as file:
        WAYS_TO_SAVE[way](file)
    assert_amplitudes(rt.load_mps(tmp_path / "state.h5"), VECTOR)


def test_several_states_in_an_archive(tmp_path):
    path, other = tmp_path / "two.npz", random_arrays(3, 2)
    np.savez(
        path,
        **{f"psi_{j}": a for j, a in enumerate(ARRAYS)},
        **{f"phi_{j}": a for j, a in enumerate(other)},
    )
    with pytest.raises(ValueError, match="2 states: 'psi', 'phi'"):
        rt.load_mps(path)
    assert_amplitudes(rt.load_mps(path, name="phi"), dense.vector(other))


def test_archives_that_could_be_misread(tmp_path):
    path, keyed = tmp_path / "state.npz", {f"B{j}": a for j, a in enumerate(ARRAYS)}
    np.savez(path, **{key: array for key, array in keyed.items() if key != "B6"})
    with pytest.raises(ValueError, match="site 6 is missing"):
        rt.load_mps(path)
    np.savez(path, **keyed, **{f"S{j}": np.ones(a.shape[2]) for j, a in enumerate(ARRAYS[:-1])})
    with pytest.raises(ValueError, match=r"may be bond values.*name='B'"):
        rt.load_mps(path)
    with pytest.warns(UserWarning, match="'B' is read alone"):
        assert_amplitudes(rt.load_mps(path, "B"), VECTOR)
    np.savez(path, *[a.transpose(0, 2, 1) for a in ARRAYS])
    assert_amplitudes(rt.load_mps(path, layout="lrp"), VECTOR)


@pytest.mark.parametrize("n", [1, 2, 12])
def test_save_round_trips_exactly(n, tmp_path):
    arrays = random_arrays(n, 2)
    psi = rt.as_mps(arrays)
    psi.exponent = 400.25
    rt.save_mps(psi, tmp_path / "state")
    assert [file.name for file in tmp_path.iterdir()] == ["state"]
    loaded = rt.load_mps(tmp_path / "state")
    assert loaded.exponent == 400.25
    with np.load(tmp_path / "state") as archive:
        assert archive["replica_tn_format"] == 1
        for site, array in enumerate(arrays):
            np.testing.assert_array_equal(archive[f"A{site}"], array)
            np.testing.assert_array_equal(loaded[site].data, psi[site].data)


def test_format_version_1_stays_readable():
    psi = rt.load_mps(DATA / "state_v1.npz")
    assert_amplitudes(psi, [0, 100, 200j, 0, 300, 0, 0, 400])


def test_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "new.npz", A0=ARRAYS[0], replica_tn_format=2)
    with pytest.raises(ValueError, match="format version 2"):
        rt.load_mps(tmp_path / "new.npz")


def test_a_failed_save_loses_nothing(tmp_path, monkeypatch):
    path = tmp_path / "state.npz"
    rt.save_mps(ARRAYS, path)

    def fail(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        rt.save_mps(random_arrays(3, 2), path)
    with pytest.raises(ValueError, match="NaN"):
        rt.save_mps([np.full(2, np.nan)], path)
    with pytest.raises(ValueError, match="does not exist"):
        rt.save_mps(ARRAYS, tmp_path / "missing" / "state.npz")
    assert list(tmp_path.iterdir()) == [path]
    assert_amplitudes(rt.load_mps(path), VECTOR)


@pytest.mark.parametrize("storage_key", ["storage", "store"])
@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("bonds", [[], [2, 5, 4, 1, 2]])
def test_itensor(bonds, real, blocks, storage_key, tmp_path):
    arrays = random_arrays(len(bonds) + 1, bonds, real=real)
    if bonds:
        arrays[2][:2, 0, 2:] = 0  # a block that is not stored
    with h5py.File(tmp_path / "state.npz", "w") as file:
        write_itensor(file.create_group("deep/down"), "psi", arrays, blocks, storage_key)
        write_itensor(file, "H", arrays, kind="MPO")
    assert_amplitudes(rt.load_mps(tmp_path / "state.npz"), dense.vector(arrays))
    with pytest.raises(ValueError, match="'H' is an operator"):
        rt.load_mps(tmp_path / "state.npz", "H")


def test_seemps(tmp_path):
    path, arrays = tmp_path / "state.h5", random_arrays(12, 2)
    with h5py.File(path, "w") as file:
        group = file.create_group("runs/state")
        group.attrs["type"], group.attrs["version"], group["length"] = "MPS", 1, len(arrays)
        for site, array in enumerate(arrays):
            group[f"MPS[{site}]"] = array
        write_itensor(file, "other", ARRAYS)
    assert_amplitudes(rt.load_mps(path, "state"), dense.vector(arrays))
    assert_amplitudes(rt.load_mps(path, "other"), VECTOR)
    with h5py.File(path, "a") as file:
        file["runs/state/length"][()] = 11
    with pytest.raises(ValueError, match="more tensors than its length"):
        rt.load_mps(path, "state")


class Payload:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_loaded(tmp_path):
    marker, path = tmp_path / "ran", tmp_path / "state.npz"
    for data in (
        pickle.dumps(Payload(marker)),
        gzip.compress(pickle.dumps(Payload(marker))),
        pickle.dumps([1], 0),
    ):
        path.write_bytes(data)
        with pytest.raises(ValueError, match=r"(?s)pickle.*load_from_disk.*save_mps"):
            rt.load_mps(path)
    for save in (np.save, np.savez):
        with path.open("wb") as file:
            save(file, np.array([Payload(marker)] * 2, object))
        with pytest.raises(ValueError, match="pickle"):
            rt.load_mps(path)
    assert not marker.exists()


@pytest.mark.parametrize(
    "route", ["link", "soft link", "external storage", "virtual", "whole state", "loop"]
)
def test_no_other_file_is_read(route, tmp_path):
    other, path, key = tmp_path / "other.h5", tmp_path / "state.h5", "psi/MPS[1]/storage/data"
    for name in (other, path):
        with h5py.File(name, "w") as file:
            write_itensor(file, "psi", random_arrays(2, 2, real=True))
    (tmp_path / "raw").write_bytes(np.ones(4).tobytes())
    with h5py.File(path, "a") as file:
        del file["psi" if route == "whole state" else key]
        if route == "link":
            file[key] = h5py.ExternalLink(other, key)
        elif route == "soft link":
            file["outside"], file[key] = (
                h5py.ExternalLink(other, "/"),
                h5py.SoftLink(f"/outside/{key}"),
            )
        elif route == "external storage":
            file.create_dataset(key, (4,), float, external=[(str(tmp_path / "raw"), 0, 32)])
        elif route == "virtual":
            layout = h5py.VirtualLayout((4,), float)
            layout[:] = h5py.VirtualSource(other, key, (4,))
            file.create_virtual_dataset(key, layout)
        elif route == "whole state":
            file["psi"] = h5py.ExternalLink(other, "psi")
        else:
            file[key], file["psi/again"] = h5py.SoftLink(f"/{key}"), file["/"]
    with pytest.raises(ValueError, match="loop" if route == "loop" else "not followed"):
        rt.load_mps(path)


def test_declared_sizes_are_checked_before_allocating(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
    )
    (tmp_path / "a").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "b", "w") as archive:
        archive.writestr("psi.npy", header.getvalue())
    for name, blocks in (("c", False), ("d", True)):
        with h5py.File(tmp_path / name, "w") as file:
            write_itensor(file, "psi", random_arrays(2, 2), blocks)
            tensor = file["psi/MPS[1]"]
            if blocks:
                del tensor["inds/index_1/space/dims"]
                tensor["inds/index_1/space/dims"], tensor["inds/index_1/dim"][()] = (
                    [1, 1, 2**40],
                    2**40 + 2,
                )
            else:
                del tensor["storage/data"]
                tensor.create_dataset("storage/data", (2**40,), float, chunks=True)
    for name in "abcd":
        with pytest.raises(MemoryError, match="size limit of 4 GB"):
            rt.load_mps(tmp_path / name)
    rt.save_mps(ARRAYS, tmp_path / "e")
    with pytest.raises(ValueError, match="max_bytes"):
        rt.load_mps(tmp_path / "e", max_bytes="1kB")


def test_missing_empty_and_foreign_files(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("1,2,3\n")
    h5py.File(tmp_path / "bare.h5", "w").close()
    np.savez(tmp_path / "table.npz", x=np.ones(3), y=np.ones(3))
    cases = {
        "nothing": "no such file",
        "empty": "is empty",
        ".": "folder",
        "text": "no known format",
    }
    for name, message in (
        cases | {"bare.h5": "holds no MPS", "table.npz": "holds no state"}
    ).items():
        with pytest.raises(ValueError, match=message):
            rt.load_mps(tmp_path / name)


def test_a_zeroed_heap_entry_does_not_hang(valid_files, tmp_path):
    data = bytearray((valid_files / "tenpy.h5").read_bytes())
    start = data.index(b"GCOL") + 16
    data[start : start + 16] = bytes(16)
    (tmp_path / "state.h5").write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        rt.load_mps(tmp_path / "state.h5")


@pytest.fixture(scope="module")
def valid_files(tmp_path_factory):
    from tenpy.networks.site import SpinHalfSite

    from tests.readers.tenpy.test_objects import asymmetric_state, saved

    folder, arrays = tmp_path_factory.mktemp("valid"), random_arrays(3, 2)
    rt.save_mps(arrays, folder / "own")
    np.savez_compressed(folder / "compressed.npz", *arrays)
    np.save(folder / "vector.npy", dense.vector(arrays))
    with h5py.File(folder / "itensor.h5", "w") as file:
        write_itensor(file, "psi", arrays, blocks=True)
    saved({"psi": asymmetric_state(SpinHalfSite("Sz"))[0]}, folder / "tenpy.h5")
    return folder


def assert_state_or_one_message(path):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(["twirl", str(path), "--json", "--max-bytes", "10MB"])
    assert status in (0, 2)
    assert ('"faf"' in out.getvalue()) == (status == 0)
    assert err.getvalue().startswith(f"replica-tn: error: {path}") == (status == 2)
    return status


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("name", ["own", "compressed.npz", "vector.npy", "itensor.h5", "tenpy.h5"])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), damage=st.sampled_from(["truncate", "flip", "zero"]))
def test_damaged_bytes(valid_files, name, seed, damage):
    rng, data = np.random.default_rng(seed), bytearray((valid_files / name).read_bytes())
    start = int(rng.integers(len(data)))
    if damage == "truncate":
        del data[start:]
    elif damage == "flip":
        data[start] ^= 1 << int(rng.integers(8))
    else:
        data[start : start + 16] = bytes(len(data[start : start + 16]))
    path = valid_files / "damaged"
    path.write_bytes(data)
    if assert_state_or_one_message(path) == 0:
        assert damage != "truncate"
        if name in ("own", "compressed.npz"):  # an archive has checksums
            assert_same_ray(rt.load_mps(path), dense.vector(random_arrays(3, 2)))


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("name", ["itensor.h5", "tenpy.h5"])
@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    replacement=st.sampled_from([None, "text", -1, 2**62, [], [[1.5]], np.nan]),
)
def test_damaged_structure(valid_files, name, seed, replacement):
    path = valid_files / "restructured"
    path.write_bytes((valid_files / name).read_bytes())
    with h5py.File(path, "a") as file:
        keys = []
        file.visit(keys.append)
        keys = [key for key in keys if "/sites/" not in key or "state_labels" in key]
        key = keys[np.random.default_rng(seed).integers(len(keys))]
        del file[key]
        if replacement is not None:
            file[key] = replacement
    assert_state_or_one_message(path)


@pytest.mark.parametrize(
    "extra",
    [{"S4": np.ones(3)}, {"lambda_5": np.ones(7)}, {"C": np.eye(3)}, {"Ss": np.ones((11, 5))}],
)
def test_a_centre_or_bond_values_are_not_dropped(extra, tmp_path):
    np.savez(tmp_path / "state.npz", *ARRAYS, **extra)
    with pytest.raises(ValueError, match="may be bond values"):
        rt.load_mps(tmp_path / "state.npz")


def test_metadata_is_not_taken_for_the_state(tmp_path):
    path, pickled = tmp_path / "state.npz", np.empty(len(ARRAYS), object)
    pickled[:] = ARRAYS
    for state in (pickled, np.ones((10, 3, 2, 3)), np.ones((5, 3))):
        np.savez(path, mps=state, params=[1.0, 0.5])
        with pytest.raises(ValueError, match="'mps'"):
            rt.load_mps(path)
