"""PGLearn as its scripts write it: exp/sampler.jl, slurm/make_ref.jl and slurm/merge.jl."""

import bz2
import gzip
import shutil
import tarfile

import h5py
import numpy as np
import pytest
from made_up_sets import SAMPLES, solved, write_pglearn
from support import ROOT, cli

import meshbench
from meshbench.errors import InputError
from meshbench.inputs.datasets import find_dataset


@pytest.fixture
def split(tmp_path):
    return write_pglearn(tmp_path / "four" / "test", packed=False)


def samples(path, places=None):
    dataset = find_dataset(path)
    return [
        (each.name, each.digest(), each.in_service["branch"].tolist(), each.label.seconds)
        for each in dataset.read(places or range(dataset.count()))
    ]


def unsplit(split):
    folder = shutil.copytree(split, split.parents[1] / "whole")
    shutil.copy(split.parent / "case.json.gz", folder)
    return folder


def in_pieces(split, *ranges, case="89_pegase"):
    """The four samples have the seeds 8 to 11, so the order of the pieces' names is wrong."""
    (pieces := split.parents[1] / "pieces" / "res_h5").mkdir(parents=True, exist_ok=True)
    shutil.copy(split.parent / "case.json.gz", pieces.parent)
    sources = {"input": {"": "input"}, "ACOPF": {"primal": "ACOPF/primal", "meta": "ACOPF/meta"}}
    for first, last in ranges:
        for kind, groups in sources.items():
            with h5py.File(pieces / f"{case}_{kind}_s{first}-s{last}.h5", "w") as piece:
                for group, name in groups.items():
                    with h5py.File(split / f"{name}.h5") as whole:
                        for key, array in whole.items():
                            piece[f"{group}/{key}"] = array[first - 8 : last - 7]
    return pieces.parent


def test_the_unsplit_set_has_matpowers_optimum():
    flags = "--dataset", "unsplit_set", "--scenario", "sample-2"
    printed = cli("solve", *flags, cwd=ROOT / "cases" / "faults").stdout
    assert "2802.25" in printed and "unsplit_set#sample-2" in printed


def test_a_set_without_splits_is_read_as_a_split_is_and_has_its_own_name(split):
    folder = unsplit(split)
    (folder.parent / "case.json").write_text("{}")  # of another set
    assert samples(folder) == samples(split)
    assert find_dataset(folder).case.name == "whole"


@pytest.mark.parametrize(
    "ranges",
    [
        [(8, 9), (10, 11)],
        [(8, 8), (9, 9), (10, 11)],
        [(8, 10), (9, 9), (9, 11), (10, 11)],  # jobs that ran again
    ],
)
def test_pieces_are_read_as_the_joined_set(split, ranges):
    folder = in_pieces(split, *ranges)
    assert samples(folder) == samples(folder / "res_h5") == samples(split)
    assert samples(folder, [1, 3]) == samples(split, [1, 3])


@pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")
def test_a_missing_piece_leaves_out_its_samples_or_their_solutions(split):
    folder = in_pieces(split, (8, 8), (10, 11))
    (folder / "res_h5" / "89_pegase_ACOPF_s8-s8.h5").unlink()
    assert [each.label.status for each in find_dataset(folder).read([0, 1])] == ["", "solved"]
    _, second, _ = meshbench.scenarios(dataset=folder)
    assert meshbench.solve(second, "stored").objective == pytest.approx(solved(*SAMPLES[2])["cost"])


def test_pieces_that_do_not_fit_are_refused(split):
    pieces = in_pieces(split, (8, 9)) / "res_h5"
    (pieces / "89_pegase_input_s8-s9.h5").rename(pieces / "89_pegase_input_s8-s10.h5")
    with pytest.raises(InputError, match=r"s8-s10.h5: `pd` has 2 × 3 values, but needs 3 × 3"):
        samples(pieces)
    with pytest.raises(InputError, match="several grids: 14_ieee, 89_pegase"):
        samples(in_pieces(split, (10, 11), case="14_ieee"))
    for file in pieces.glob("*input*"):
        file.unlink()
    with pytest.raises(InputError, match="it has no piece"):
        samples(pieces)


@pytest.mark.parametrize("layout", [unsplit, lambda split: in_pieces(split, (8, 9), (10, 11))])
def test_each_file_may_be_packed_with_bzip2(split, layout):
    folder = layout(split)
    (grid := folder / "case.json").write_bytes(
        gzip.decompress((folder / "case.json.gz").read_bytes())
    )
    (folder / "case.json.gz").unlink()
    for file in [grid, *folder.rglob("*.h5")]:
        file.with_name(f"{file.name}.bz2").write_bytes(bz2.compress(file.read_bytes()))
        file.unlink()
    assert samples(folder) == samples(split)
    (packed := folder / "case.json.bz2").write_bytes(packed.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"case.json.bz2: it ends too early"):
        samples(folder)


def test_the_inputs_may_be_in_the_group_data(split):
    """ML4OPF's parser reads this form."""
    right = samples(split)
    with h5py.File(split / "input.h5", "r+") as file:
        for key in list(file):
            file.move(key, f"data/{key}")
        file["meta/seed"] = np.arange(4)
    assert samples(split) == right


def test_other_forms_are_told_what_to_do(tmp_path, split):
    (shard := tmp_path / "hub" / "data" / "test-00000-of-00001.parquet").parent.mkdir(parents=True)
    shard.write_bytes(b"PAR1")
    for path in shard, *shard.parents[:2]:
        with pytest.raises(InputError, match=r"not read Parquet.*download the set's HDF5 files"):
            samples(path)
    with tarfile.open(archive := tmp_path / "four.tar.gz", "w:gz") as tar:
        tar.add(split.parent, "four")
    with pytest.raises(InputError, match="a set of PGLearn; unpack it"):
        samples(archive)
    (split.parent / "case.json.gz").unlink()
    with pytest.raises(InputError, match="neither in this folder nor in the one above"):
        samples(split)
