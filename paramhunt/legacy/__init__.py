"""Released names that the product no longer uses. Nothing imports this package; `paramhunt.moved` leads here."""
