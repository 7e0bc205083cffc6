"""The early check of a path agrees with the write that follows it."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from replica_tn.support import atomic
from replica_tn.support.atomic import atomic_write, check_writable
from tests.helpers import DATA, ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")

# Permissions do not bind root, so the child gives root up once it has imported what it needs.
CHILD = """
import json, os, sys
from pathlib import Path
from filelock import SoftFileLease
import replica_tn as rt
from replica_tn.support.atomic import atomic_write, check_writable
from replica_tn.reports.figures import check_picture_path
from replica_tn.api import scanning as grid

def outcome(action, *arguments):
    try:
        action(*arguments)
    except (ValueError, OSError) as error:
        return f"{type(error).__name__}: {error}"

def write(path):
    with atomic_write(path) as file:
        file.write(b"new")

def plain_replace(path):
    draft = path.resolve().with_name("draft")
    draft.touch()
    draft.replace(path.resolve())

rt.scan(6, 2, sys.argv[1] + "/warm.csv")
rt.save_mps([1, 0], sys.argv[1] + "/warm.npz")
os.chdir(sys.argv[1])
if os.geteuid() == 0:
    os.setgroups([])
    os.setgid(65534)
    os.setuid(65534)
    Path("sticky/own").touch()
results = {
    name: [outcome(action, Path(name)) for action in (check_writable, write, plain_replace)]
    for name in sys.argv[2:]
}
grid.compute_point = None  # any work would now be a TypeError
results["scan"] = outcome(rt.scan, 8, 2, "closed/scan.csv")
results["finished scan"] = outcome(rt.scan, 6, 2, "closed/scan.csv")
results["plot"] = outcome(check_picture_path, Path("closed/old.png"))
results["state"] = outcome(rt.save_mps, [1, 0], "closed/old")
print(json.dumps(results))
"""
REFUSALS = {
    "open/new": None,
    "open/old": None,
    "closed/link_out": None,
    "sticky/new": None,
    "sticky/own": None,
    "closed/new": "needs a new file in the folder",
    "closed/old": "needs a new file in the folder",
    "open/link_in": "needs a new file in the folder",
    "open/link_to_new": "needs a new file in the folder",
    "open/link_to_nowhere": "does not exist",
    "hidden/inner/new": "cannot write",
    "sticky/old": "belongs to another user",
    "open/link_to_sticky": "belongs to another user",
}


@pytest.fixture(scope="module")
def outcomes():
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to other users
        root = Path(name)
        root.chmod(0o755)
        for file in ("open/old", "open/protected", "closed/old", "closed/old.png", "sticky/old"):
            (root / file).parent.mkdir(exist_ok=True)
            (root / file).write_bytes(b"old")
            (root / file).chmod(0o444 if "protected" in file else 0o666)
        (root / "hidden/inner").mkdir(parents=True)
        shutil.copy(DATA / "scan_v1.csv", root / "closed/scan.csv")
        (root / "closed/scan.csv").chmod(0o666)
        for link, target in {
            "closed/link_out": "open/linked",
            "open/link_in": "closed/old",
            "open/link_to_new": "closed/new",
            "open/link_to_nowhere": "nowhere/new",
            "open/link_to_sticky": "sticky/old",
        }.items():
            (root / link).symlink_to(root / target)
        for folder, mode in {"open": 0o777, "closed": 0o555, "sticky": 0o1777, "hidden": 0}.items():
            (root / folder).chmod(mode)
        command = [sys.executable, "-c", CHILD, name, *REFUSALS, "open/protected"]
        return json.loads(subprocess.check_output(command, cwd=ROOT))


@pytest.mark.parametrize(("name", "refusal"), REFUSALS.items())
def test_the_check_foretells_the_write(name, refusal, outcomes):
    if refusal == "belongs to another user" and os.geteuid() != 0:
        pytest.skip("only root can make a file of another user")
    check, write, system = outcomes[name]
    assert check == write
    if refusal is None:
        assert (check, system) == (None, None)
    else:
        assert check.startswith(f"ValueError: cannot write {name}")
        assert refusal in check
        assert system is not None


def test_a_protected_file_is_not_replaced_although_it_could_be(outcomes):
    refusal = "ValueError: cannot write open/protected: permission denied"
    assert outcomes["open/protected"] == [refusal, refusal, None]


def test_a_closed_folder_stops_each_job_before_its_work(outcomes):
    for job in ("scan", "plot", "state"):
        assert "needs a new file in the folder" in outcomes[job]
    assert outcomes["finished scan"] is None


def test_paths_that_nobody_can_write(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "folder").mkdir()
    for name, cause in (
        ("loop", "symbolic links"),
        ("x" * 300, "too long"),
        ("folder", "not a regular file"),
        ("nowhere/../new", "does not exist"),
    ):
        with pytest.raises(ValueError, match=cause):
            check_writable(tmp_path / name)
    check_writable(tmp_path / ("x" * 255))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder", "loop"]


def test_a_file_that_is_mounted_on_its_own(tmp_path, monkeypatch):
    path, mounts = tmp_path.resolve() / "my scan.csv", tmp_path / "mounts"
    path.touch()
    mounts.write_text("/dev/sda1 " + str(path).replace(" ", r"\040") + " ext4 rw 0 0\n")
    monkeypatch.setattr(atomic, "_MOUNTS", mounts)
    with pytest.raises(ValueError, match="Mount its folder"):
        check_writable(path)


def test_a_shared_file_keeps_its_group_and_mode(tmp_path):
    path = tmp_path / "shared"
    path.touch()
    group = 65534 if os.geteuid() == 0 else max(os.getgroups(), default=os.getegid())
    os.chown(path, -1, group)
    path.chmod(0o660)
    with atomic_write(path) as file:
        file.write(b"new")
    assert (path.stat().st_gid, path.stat().st_mode & 0o777) == (group, 0o660)


def test_a_disk_without_modes(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    path = tmp_path / "old"
    path.touch()
    monkeypatch.setattr(os, "chmod", refuse)
    monkeypatch.setattr(os, "chown", refuse)
    with atomic_write(path) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"
