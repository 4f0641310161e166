"""Experiments: policies on the same batches of labelled images, and plots of the outcome."""
