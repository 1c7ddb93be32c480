"""Classes: columns that are drawn given other columns of their row, over a model of any kind."""
