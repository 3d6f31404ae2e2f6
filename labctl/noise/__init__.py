"""From noise powers and noise figures to the correlation matrix of a two-port."""
