"""From a formula and a table of covariates to the columns of a linear predictor."""
