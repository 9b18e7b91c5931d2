"""The tutorials, run as they are written but with less training and fewer toys."""

import json
import re
import shlex
import shutil
import subprocess
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from conftest import QUICK, ROOT, read_rows

pytestmark = pytest.mark.slow
HUNT = ("toys.count=4000", "background.tilts=[]")


def numbers(verdict):
    """Return the significance and the mass of a verdict's line."""
    mass = re.search(r"(?:mass|charge) (?:of|=) ([\d.]+)", verdict)
    return float(re.search(r"([\d.]+) sigma", verdict)[1]), mass and float(mass[1])


@pytest.fixture
def follow(cli, capsys):
    """Run a page's blocks in order. A verdict that the page shows must be about that of the hunt before it."""

    def run(page, **further):
        shutil.copytree(ROOT / "examples", "examples")
        further, names, done = {"hunt": HUNT, "train": ("logger=csv",), "evaluate": QUICK} | further, {}, []
        for kind, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
            if kind == "python":
                exec(code, names)
            elif kind == "yaml" and (file := re.match(r"# (\S+)\n", code)):
                Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(file[1]).write_text(code)
            elif kind == "sh" and code.startswith("paramhunt"):
                commands = (shlex.split(line)[1:] for line in code.replace("\\\n", "").splitlines())
                done += [cli(*words, *further.get(words[0], ())) for words in commands]
            elif kind == "sh":
                subprocess.run(code, shell=True, check=True)
            elif kind == "text" and " sigma" in code.splitlines()[0]:
                (shown, shown_mass), (found, mass) = (
                    numbers(code.splitlines()[0]),
                    numbers(result(done[-1])["verdict"]["text"]),
                )
                assert found == pytest.approx(shown, abs=0.4)
                assert None in (mass, shown_mass) or mass == pytest.approx(shown_mass, rel=0.03)
        return SimpleNamespace(names=names, done=done, printed=capsys.readouterr().out)

    return run


def result(done):
    return json.loads((done.folder / "result.json").read_text())


def test_the_first_steps(follow):
    example, own_file, *_, study = follow("docs/quickstart.md", train=QUICK).done
    assert result(example)["verdict"]["selected"] == [1, 2, 4, 5, 6] and result(own_file)["event_ids"][0] == "A17"
    assert read_rows(study.folder / "statistic.csv")


def test_the_readme_shows_the_first_steps_verdict():
    shown = (
        re.search(r"```text\n(Evidence.*)", (ROOT / page).read_text(encoding="utf-8"))[1]
        for page in ("README.md", "docs/quickstart.md")
    )
    assert len(set(shown)) == 1


def test_lists_and_histograms(follow, shared):
    shutil.copy(shared / "cms/MuRun2010B_0.csv", ".")
    shutil.copy(shared / "spectra/atlas_diphoton_2015.txt", "spectrum.txt")
    page = follow("docs/spectra.md")
    dimuons, scan, named = map(result, page.done)
    assert dimuons["mass"]["median"] == pytest.approx(3.097, rel=0.01)
    assert scan["local"]["best_significance"] == pytest.approx(3.4, abs=0.1)  # Kavanagh's
    assert [float(page.printed)] == pytest.approx(named["upper_limit"]["observed"], rel=0.05)


def test_channels(follow):
    combined = result(follow("docs/channels.md").done[-1])
    assert combined["mass"]["interval_95"][0] < 125 < combined["mass"]["interval_95"][1]


def test_couplings_and_events_without_a_peak(follow):
    _, photons, *_, leptons = follow("docs/beam-dump.md").done
    preferred, exclusion = result(photons)["preferred"], result(photons)["exclusion"]
    edges = zip(exclusion["mass"], exclusion["coupling_low"], exclusion["coupling_high"], strict=True)
    tip, low, high = max(edge for edge in edges if edge[1])
    assert 2.4 < tip < 2.5 and high < 1.05 * low
    assert preferred["coupling"] == pytest.approx(5.1e-8, rel=0.15) and preferred["agreement_p_value"] > 0.05
    for name, true in (("mass", 1.5), ("unseen_share", 0.7)):
        assert (
            result(leptons)["joint"][name]["interval_95"][0] < true < result(leptons)["joint"][name]["interval_95"][1]
        )
    assert (leptons.folder / "corner.png").exists() and "unseen_share" in read_rows(leptons.folder / "limit.csv")[0]


def test_simulated_samples(follow, cli):
    short = "logger=csv", "data.sample_size=100000", "data.batch_size=512"
    _, hunt, _, behind = follow("docs/samples.md", train=short, hunt=(*HUNT, "hepdata=true")).done
    assert result(hunt)["simulation_check"]["agrees"] and result(behind)["preselection"]["kept"] < 100
    assert len(read_rows(hunt.folder / "cross_section.csv")) == len(result(hunt)["cross_section_limit"]["mass"])
    with tarfile.open(hunt.folder / "submission.tar.gz") as submission:
        (name,) = (name for name in submission.getnames() if "cross_section" in name and name.endswith(".yaml"))
        assert b"units: fb" in submission.extractfile(name).read()
    study = cli("evaluate", "--config-dir", "conf", "detector=mine", "study=interpolation", "study.epochs=2", *QUICK)
    assert [round(float(row["mass"])) for row in read_rows(study.folder / "interpolation.csv")] == [150, 220, 330]


def test_a_network_of_ones_own(follow):
    names = follow("docs/own-network.md").names
    assert all(float(row["test_mean_z"]) > 1 for row in read_rows("outputs/distance/sweep.csv"))
    exported = torch.export.load("pairs.pt2").module()
    torch.testing.assert_close(exported(names["pairs"].detach()), names["model"].network(names["pairs"]))


def test_a_simulator_of_ones_own(follow):
    low, high = result(follow("docs/own-simulator.md").done[-1])["mass"]["interval_95"]
    assert low < 2 < high


def test_the_python_page(follow):
    names = follow("docs/python.md").names
    assert names["result"].selected == [number for number, kept in enumerate(names["kept"], 1) if kept]
