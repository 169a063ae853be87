# `polish_day`, solved by AC-QP exactly as its papers give it. It takes several times as long as the default method.

network: case3012wp
seed: 1

time:
  start: "19:00"
  duration_h: 24
  step_min: 30

load:
  profile: rts96_summer_weekend

wind:
  # A placement with its own seed stays the same when the run's seed changes.
  sites: {count: 100, capacity_mw: [1, 100], seed: 1}
  profile: night_peak

storage:
  units:
    count: 300
    power_mw: [1, 5]
    energy_mwh: [1, 20]
    charge_efficiency: 0.9
    discharge_efficiency: 0.9
    initial_soc: 0.5
    seed: 1

controller:
  method: acqp
  as_published: true
  horizon_h: 4
  start: socp
  gamma: schedule
  target: reference
  end_of_day: return

forecast:
  model: perfect
