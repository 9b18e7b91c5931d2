"""Networks, their LightningModules, and saving and finding trained models."""

NUISANCE_BINS = 64  # of the second parameter, in a `sharp` model
