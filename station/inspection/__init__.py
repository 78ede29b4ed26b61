"""Judge a lot with no training: by limits, by outliers, by a rule if there is one, and by a sampling plan."""
