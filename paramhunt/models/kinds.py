"""The tasks that a network can be trained for. A config may replace each of their classes by another."""

from typing import NamedTuple

_MODELS, _DATA = "paramhunt.models", "paramhunt.data"


class Kind(NamedTuple):
    network: str
    module: str  # the LightningModule
    data: str  # the LightningDataModule
    method: str  # of the hunt that takes the model, or the key by which any hunt does
    inputs: str  # what the network sees of an event: its network_inputs, its sharp_inputs or its posterior

    @property
    def scores_pairs(self) -> bool:
        return self.method in ("eco", "epo")

    @property
    def serves_any_search(self) -> bool:
        """ECO and the preselection never see a parameter."""
        return self.method in ("eco", "preselection")


def _kind(network: str, module: str, data: str, method: str, inputs: str) -> Kind:
    return Kind(f"{_MODELS}.{network}", f"{_MODELS}.lightning_modules.{module}", f"{_DATA}.{data}", method, inputs)


TASKS = {
    "nre": _kind("nre.RatioNetwork", "NREModule", "single.ShuffledData", "likelihood", "network_inputs"),
    "sharp": _kind("sharp.MixtureNetwork", "SharpModule", "single.LabelledData", "likelihood", "sharp_inputs"),
    "eco": _kind("eco.ObservablePairNetwork", "ECOModule", "pairs.PairData", "eco", "network_inputs"),
    "epo": _kind("epo.PosteriorPairNetwork", "EPOModule", "pairs.PairData", "epo", "posterior"),
    "preselection": _kind(
        "preselection.SignalClassifier",
        "PreselectionModule",
        "against_background.SignalAndBackgroundData",
        "preselection",
        "sharp_inputs",
    ),
}
JOINT_NETWORK = f"{_MODELS}.joint.JointNetwork"  # which `sharp` takes in several parameters
# The only classes that a model's file may ask for without the user's `trust`.
OUR_NETWORKS = (*(kind.network for kind in TASKS.values()), JOINT_NETWORK, f"{_MODELS}.twin.TwinNetwork")


def task_of(kind: str) -> Kind:
    """A stored EPO model has the kind epo_sharp if it was trained on `sharp`."""
    return TASKS[kind.removesuffix("_sharp")]
