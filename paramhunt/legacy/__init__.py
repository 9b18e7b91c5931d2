"""Released names that the product no longer uses. Only `paramhunt.moved` imports this package."""
