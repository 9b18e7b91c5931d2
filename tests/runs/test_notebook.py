"""The example notebook. Its cells run in this process, so the test needs no Jupyter."""

import json

import matplotlib.pyplot as plt
import pytest
from conftest import ROOT


@pytest.mark.slow
def test_the_notebook_finds_its_signal():
    cells = json.loads((ROOT / "examples/three_networks.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {}
    plt.switch_backend("agg")
    for cell in cells:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(cell["source"]), names)
    plt.close("all")
    result = names["result"]
    assert [model.kind for model in names["trained"].values()] == ["nre", "eco", "epo"]
    assert result.selected == [1, 2, 3, 4, 5, 6] and result.verdict.has_excess
    assert result.mass["interval_95"][0] < 1 < result.mass["interval_95"][1]
