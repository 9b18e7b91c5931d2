PYTHON ?= python3
VENV ?= .venv
# The torch that the shipped weights and the documented figures were made with.
TORCH ?= torch==2.13.0
PY = $(VENV)/bin/python
DETECTORS ?= released_poor released_good poor good isotropic ship ship_photon

.PHONY: run test validate browser-test lint docs bench figure wheel-check lowest weights detector-weights joint-weights mesons photons

$(VENV)/core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PY) -m pip install --quiet $(TORCH) --editable .
	touch $@

$(VENV)/extra-%: $(VENV)/core
	$(PY) -m pip install --quiet --editable '.[$*]'
	touch $@

run: $(VENV)/core
	$(PY) -m paramhunt.hunt events=examples/candidates.csv mu_b=2 mu_b_error=0.5
	$(PY) -m paramhunt.train experiment=epo detector=poor
	$(PY) -m paramhunt.hunt events=examples/candidates.csv detector=poor method=epo model=latest mu_b=2 mu_b_error=0.5

test: $(VENV)/extra-test
	$(PY) -m pytest -n 2 -m "not slow"

validate: $(VENV)/extra-test
	$(PY) -m pytest -n 2 -m slow

browser-test: $(VENV)/extra-browser
	$(PY) -m pytest tests/browser/test_pages.py

lint: $(VENV)/extra-dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

# The manual as a site, in site/. A dead link or anchor fails.
docs: $(VENV)/extra-docs
	$(PY) -m mkdocs build --strict

wheel-check: $(VENV)/extra-dev
	.ci/check-install $(PY)

# The tests, in an environment of their own, with each dependency at its declared lower bound.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(PYTHON) .ci/lowest-bounds > $(VENV)-lowest/bounds.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --constraint $(VENV)-lowest/bounds.txt --editable '.[test]'
	NUMBA_CACHE_DIR=$(abspath $(VENV)-lowest)/numba $(VENV)-lowest/bin/python -m pytest -n 2

bench: $(VENV)/extra-bench
	$(PY) -m benchmarks

# The README's verdict and the manual's figures.
figure: $(VENV)/core
	$(PY) docs/tools/method_figure.py docs/method
	$(PY) -m benchmarks.figures
	$(PY) -m paramhunt.hunt events=examples/candidates.csv mu_b=2 mu_b_error=0.5 hydra.run.dir=outputs/readme
	cp outputs/readme/procedure.png docs/procedure.png
	$(PY) -m paramhunt.simulate detector=ship_photon n_events=8 mass=1 ctau_over_mass=15 out=outputs/photon.csv
	$(PY) -m paramhunt.hunt events=outputs/photon.csv detector=ship_photon protons=6e20 level=0.9 signal_error=0.3 \
		background.shape=smooth hydra.run.dir=outputs/photon
	cp outputs/photon/exclusion.png docs/photon_exclusion.png
	$(PY) -m paramhunt.simulate detector=ship_dilepton n_events=8 mass=1.5 +parameters.unseen_share=0.7 ctau_over_mass=100 out=outputs/signal.csv
	$(PY) -m paramhunt.simulate detector=ship_dilepton n_events=3 seed=1 out=outputs/others.csv
	$(PY) -m paramhunt.hunt 'events=[outputs/signal.csv,outputs/others.csv]' detector=ship_dilepton hydra.run.dir=outputs/no-peak
	cp outputs/no-peak/corner.png docs/corner.png
	$(PY) -m paramhunt.evaluate study=statistic logger=csv hydra.run.dir=outputs/statistic
	cp outputs/statistic/statistic_2+4_vs_6_poor.png docs/statistic.png

# Each EPO trains on the posterior model written just before it.
SHIP = $(PY) -m paramhunt.train logger=csv threads=1
detector-weights: $(VENV)/core
	set -e; for detector in $(DETECTORS); do for kind in nre sharp eco epo; do \
		$(SHIP) experiment=$$kind detector=$$detector out=paramhunt/weights/$$detector-$$kind.safetensors; \
	done; done

# In several parameters. A file's name holds the search where that is not the detector's default.
joint-weights: $(VENV)/core
	$(SHIP) experiment=sharp detector=ship 'search=[mass,ctau_over_mass]' out=paramhunt/weights/ship.mass.ctau_over_mass-sharp.safetensors
	$(SHIP) experiment=sharp detector=ship_dilepton trainer.max_epochs=20 out=paramhunt/weights/ship_dilepton-sharp.safetensors
	$(SHIP) experiment=sharp detector=ship_dilepton trainer.max_epochs=12 'search=[mass]' out=paramhunt/weights/ship_dilepton.mass-sharp.safetensors
	$(SHIP) experiment=eco detector=ship_dilepton out=paramhunt/weights/ship_dilepton-eco.safetensors
	$(SHIP) experiment=epo posterior=sharp detector=ship_dilepton trainer.max_epochs=20 out=paramhunt/weights/ship_dilepton-epo_sharp.safetensors
	$(SHIP) experiment=epo posterior=sharp detector=ship trainer.max_epochs=20 'search=[mass,ctau_over_mass]' \
		out=paramhunt/weights/ship.mass.ctau_over_mass-epo_sharp.safetensors

weights: detector-weights joint-weights
	set -e; for detector in released_poor released_good; do \
		$(SHIP) experiment=epo posterior=sharp detector=$$detector out=paramhunt/weights/$$detector-epo_sharp.safetensors; \
	done
	set -e; for kind in nre sharp; do \
		$(SHIP) experiment=$$kind detector=near_perfect out=paramhunt/weights/near_perfect-$$kind.safetensors; \
	done
	set -e; for detector in poor ship; do \
		$(SHIP) experiment=eco_twin detector=$$detector out=paramhunt/weights/$$detector-eco_twin.safetensors; \
	done

mesons: $(VENV)/extra-pythia
	$(PY) -m paramhunt.physics.beam_dump.pythia paramhunt/physics/beam_dump/b_mesons.npz

# The shortest lifetimes rest on the few hardest photons, hence so many collisions.
photons: $(VENV)/extra-pythia
	$(PY) -m paramhunt.physics.beam_dump.pythia paramhunt/physics/beam_dump/photons.npz --photons --collisions 500000
