"""Networks, their LightningModules, and saving and finding trained models."""
