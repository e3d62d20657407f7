"""The tensors that the engines update: a batch of swarms, and a pool of batches."""
