"""What a quantitative trait's p-values can be corrected for. Stored results hold these names."""

NON_NORMALITY, HETEROSCEDASTICITY = "non-normality", "heteroscedasticity"
