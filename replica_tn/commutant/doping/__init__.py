"""Non-Gaussian gates between Gaussian layers."""
