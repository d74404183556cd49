"""The likelihood of a response that is drawn about its mean, as in a generalised linear model."""
