# The system of drone.py, told to fly a circle that cuts through the mast and the ground.
/**:
  ros__parameters:
    rate: 250.0
    start: [0.0, 3.0, 0.0, 0.0]
    model:
      type: python
      factory: drone.py:drone
    disturbance:
      bound: 3.0
      rate_bound: 6.0
    safety:
      lambdas: [8.0, 12.0]
    controller:
      alpha1: 5.0
      alpha2: 5.0
    reference:
      offset: [0.0, 1.2]
      amplitude: 1.8
      phase: [0.0, 1.5708]
    plant:
      push:
        direction: 1.0
        frequencies: [2.0]
        sin: [2.9]
