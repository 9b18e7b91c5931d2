"""LightningDataModules that simulate on the fly."""
