# Example 1 of the paper: two states are told to circle, and must keep x1 >= -1 and x2 <= 1.
/**:
  ros__parameters:
    format_version: 1
    rate: 500.0
    start: [-0.5, -0.5]
    model:
      type: planar
    limits:
      lower: [-1.0, -.inf]
      upper: [.inf, 1.0]
    disturbance:
      bound: 9.4  # the paper says 8, but its w peaks at 9.37
      rate_bound: 26.0
    observer:
      gamma: 100.0
      eta: 1000.0  # the paper's margin needs this much; the tracked one is content with 0.01
      c: 0.5
      theta: 10.0
      k1: 10.0
      k2: 10.0
    filter:
      t1: 50.0
      t2: 1.0
    safety:
      margin: paper
      lambdas: [50.0, 50.0]
    controller:
      alpha1: 50.0
      alpha2: 50.0
      surface_time: 0.001
    reference:  # 2 sin t and 2 cos t
      offset: 0.0
      amplitude: 2.0
      frequency: 1.0
      phase: [0.0, 1.5707963267948966]
    plant:
      push:  # 5 sin t + 2 cos 2t + 4 sin 3t + 3 cos 4t
        direction: 1.0
        frequencies: [1.0, 2.0, 3.0, 4.0]
        sin: [5.0, 0.0, 4.0, 0.0]
        cos: [0.0, 2.0, 0.0, 3.0]
