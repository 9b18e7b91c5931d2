"""From a statistic to its p-value: by toys, by the asymptotic formula, or by permutations of a control sample."""
