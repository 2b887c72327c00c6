"""Monte Carlo over a grid of settings, in batches that resume and scale out."""
