"""The plots that `vcbpso_torch.plots` exports."""
