"""From a model, a prior and readings to a posterior."""
