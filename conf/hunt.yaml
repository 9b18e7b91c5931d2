defaults:
  - common
  - analysis
  - _self_
  - detector: poor
  - logger: null  # wandb logs the verdict, the figures and the report
  - cluster: null

events: null  # a file, a glob or a list of them
channels: null  # instead, a YAML file of several samples that share one signal
mass: null  # test only at this value, or at a point [a,b], which must have been chosen without seeing the events
method: likelihood  # likelihood, epo, eco or bump
model_choice: auto  # `model=` on the command line: auto, shipped, latest, a kind such as nre, or a path
posterior: auto  # likewise, the posterior model where `model` does not name it
trust: []  # the classes of your own that a model's file may ask for
preselection: null  # latest, or the path of a model from train experiment=preselection: cut on it before the hunt
mu_b: null  # the expected background count, or weights for the sum of the background sample's; null makes the p-value conditional on the count seen
mu_b_error: 0.0
level: 0.95  # of limits and exclusions
signal_error: 0.0  # the relative uncertainty of the signal's normalisation, for those
protons: null  # the exposure, such as 6e20; it turns limits on events into limits on couplings
luminosity: null  # in 1/fb; with the samples' generated events, it gives limits on the cross-section
hepdata: false  # also write those as a HEPData submission
pyhf: null  # for binned data, also write workspace.json for a signal at this value
background:
  shape: fixed  # smooth lets the likelihood hunt learn it from the events, as a correction to index and table
  scale: null  # the narrowest structure of a smooth background, on the parameter's axis; null takes the detector's
  index: null  # the spectral index of a known shape; null takes 0, but lets the verdict allow for any smooth shape
  events: null  # background events over the whole range, selected by a variable other than the mass; they calibrate the test
  weight: null  # their column of weights, which may be negative; one named weight needs no mention
  peaks: []  # known peaks of unknown size, such as [0.135,0.548]
  tilts: [-1.0, -0.5, 0.5, 1.0]  # changes of the spectral index, for the cross-check of a fixed shape
systematics:  # how far the real detector may be from the simulated one; +systematics.NAME for a simulator's own
  scale: 0.0  # one standard deviation of the energy scale, or of the value's scale; relative
  resolution: 0.0  # likewise, of all resolutions
  alignment: 0.0  # of a misalignment that all measured directions share, in radians
  tails: 0.0  # the largest fraction of measurements that may have three times the error
calibration: auto  # toys for few events and a formula for many; `toys` takes toys for many too
toys:
  count: null  # null: 160,000 for a fixed shape and 32,000 for a smooth one, and fewer for many events
  blocks: 16  # each with its own events and seed
  jobs: 1
  job: null  # make only this job's part of the blocks, into the store

smear: false  # apply the detector's resolution to truth-level events
unweight: false  # keep each event with a probability in proportion to its weight
z_offset: null  # metres to add to the z of a generator's vertices
missing_bins: null  # empty or blinded: the bins that a table of HEPData omits or marks with "-"
encoding: null
tree: null  # of a ROOT file with several trees or histograms
units:  # for columns whose header names none; +units.E1=MeV sets one column
  energy: null
  length: null
  angle: null
columns:  # the file's name for each of ours
  id: null
  weight: null
  value: null  # of detector=peak: a value, or a bin's centre
  low: null  # of its histograms
  high: null
  count: null
  E1: null
  E2: null
  x1: null
  y1: null
  x2: null
  y2: null
  theta1: null
  theta2: null
  phi1: null
  phi2: null

hydra:
  help:
    header: |
      Is there a signal, which events belong to it, and what is its mass?

        paramhunt hunt events=events.csv detector=poor
        paramhunt hunt events=events.root detector=good mu_b=2 mu_b_error=0.5
        paramhunt hunt events=events.csv background.shape=smooth
        paramhunt hunt events=events.csv background.events=control.csv background.peaks=[0.135]
        paramhunt hunt events=events.csv detector=ship protons=6e20 level=0.9 systematics.scale=0.02
        paramhunt hunt events=masses.csv detector=peak detector.range=[2,110] detector.resolution=0.015 columns.value=M
        paramhunt hunt events=events.csv preselection=latest background.events=simulated.csv mu_b=weights
        paramhunt hunt channels=channels.yaml mass=125 pyhf=125
        paramhunt hunt events=events.csv method=epo model=latest
        paramhunt hunt events=mine.csv columns.E1=e_lead units.energy=MeV units.length=mm
