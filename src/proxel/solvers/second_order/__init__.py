"""Second-order models of a linear model's loss, and ways to minimise them."""
