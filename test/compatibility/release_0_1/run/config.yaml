# The settings of the results in this folder. Checksum: 4481eeec4649
/**:
  ros__parameters:
    format_version: 1
    rate: 500.0
    start: [0.0, 0.0]
    model.urdf: "../two_link.urdf"
    limits.lower: [-1.0, -1.2]
    limits.upper: [1.5, 1.0]
    limits.velocity: [.inf]
    limits.effort: [.inf]
    disturbance.link: "tip"
    disturbance.wrench: [1.0, 0.0, 1.0, 0.0, 0.0, 0.0]
    disturbance.bound: 13.3
    disturbance.rate_bound: 37.0
    observer.gamma: 250.0
    observer.eta: 1000.0
    observer.c: 5.0
    observer.theta: 50.0
    observer.k1: 20.0
    observer.k2: 20.0
    filter.t1: 250.0
    filter.t2: 1.0
    safety.margin: "paper"
    safety.lambdas: [25.0, 30.0, 50.0]
    controller.alpha1: 50.0
    controller.alpha2: 50.0
    reference.offset: [0.0]
    reference.amplitude: [2.0]
    reference.frequency: [1.0]
    plant.push.direction: [1.0, 0.0, 1.0, 0.0, 0.0, 0.0]
    plant.push.frequencies: [1.0, 2.0, 3.0, 4.0]
    plant.push.sin: [5.0, 0.0, 4.0, 0.0]
    plant.push.cos: [0.0, 2.0, 0.0, 3.0]
    record.exclude: ["/rosout", "/diagnostics", "/parameter_events"]
    run.composed: true
    duration: 0.08
