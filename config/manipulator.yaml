# Example 2 of the paper: a two-link arm, pushed at its tip, is told to swing past its limits.
/**:
  ros__parameters:
    format_version: 1
    rate: 500.0
    start: [0.0, 0.0]
    model:
      urdf: two_link.urdf
    limits:
      lower: [-1.0, -1.2]
      upper: [1.5, 1.0]
      velocity: .inf  # the paper has no speed or torque limits
      effort: .inf
    disturbance:
      link: tip
      wrench: [1.0, 0.0, 1.0, 0.0, 0.0, 0.0]  # a force in the arm's plane, in N
      bound: 13.3  # the paper says 11, but its force peaks at 13.25
      rate_bound: 37.0
    observer:
      gamma: 250.0
      eta: 1000.0  # the paper's margin needs this much; the tracked one is content with 0.01
      c: 5.0
      theta: 50.0
      k1: 20.0
      k2: 20.0
    filter:
      t1: 250.0
      t2: 1.0
    safety:
      margin: paper
      lambdas: [25.0, 30.0, 50.0]
    controller:
      alpha1: 50.0
      alpha2: 50.0
    reference:  # 2 sin t
      offset: 0.0
      amplitude: 2.0
      frequency: 1.0
    plant:
      push:  # 5 sin t + 2 cos 2t + 4 sin 3t + 3 cos 4t, along x and along z
        direction: [1.0, 0.0, 1.0, 0.0, 0.0, 0.0]
        frequencies: [1.0, 2.0, 3.0, 4.0]
        sin: [5.0, 0.0, 4.0, 0.0]
        cos: [0.0, 2.0, 0.0, 3.0]
