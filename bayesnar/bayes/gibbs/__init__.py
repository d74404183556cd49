"""An accelerator: blocked Gibbs sampling."""
