"""The observer, the bound on its error, the disturbance filter and the prediction."""
