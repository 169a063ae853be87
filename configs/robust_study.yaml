# What does it cost to make the applied step robust to wind or secure against outages, and what does that prevent?
#   gridhorizon sweep robust_study

base: default

set:
  limits.branch_rating_scale: 0.8       # so that some branches are congested
  generators.relax_minimum: true        # so that the wind is not curtailed all night
  forecast.wind.model: noise
  controller.resolve_on_surprise: false # a trip lasts a quarter of an hour, and no plan sees it
  events:
    - {type: branch_outage, branch: 23, at_h: 1.25, duration_h: 0.25}
    - {type: branch_outage, branch: 28, at_h: 14.25, duration_h: 0.25}
    - {type: branch_outage, branch: 25, at_h: 17.25, duration_h: 0.25}
    - {type: branch_outage, branch: 18, at_h: 20.25, duration_h: 0.25}
  security.scenarios.count: 500
  security.participation: optimal

cases:          # for one seed, all meet the same weather and the same trips
  - name: deterministic
  - name: robust to wind
    set: {controller.method: scenario}
  - name: secure against outages
    set:
      security.outages.branches: &corridors [18, 19, 21, 22, 23, 25, 28]   # the main 230 kV lines
  - name: both
    set: {controller.method: scenario, security.outages.branches: *corridors}

seeds: 3
baselines: false
