"""From a URDF and a recording to a config: propose, excite, measure, fit, bound, tune, check."""
