"""From a scalar PyTensor formula to one compiled loop over rows."""
