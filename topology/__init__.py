"""Graphs: generators, file readers, weights, spectra and link-failure models."""
