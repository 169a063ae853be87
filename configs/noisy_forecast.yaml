# The default day, with forecast errors that grow with the lead. The plant runs every 5 minutes, and its generators
# make up what the plan got wrong. Change the seed for other errors; summary.json gives their size by lead.

network: case24_ieee_rts
seed: 1
time: {start: "19:00", duration_h: 24, step_min: 30, plant_step_min: 5}

load:
  profile: rts96_summer_weekend

wind:
  sites:
    - {name: W1, bus: 3, capacity_mw: 150}
    - {name: W2, bus: 5, capacity_mw: 100}
    - {name: W3, bus: 14, capacity_mw: 150}
    - {name: W4, bus: 19, capacity_mw: 200}
  profile: night_peak

storage:
  units:
    - {name: S1, bus: 6, power_mw: 50, energy_mwh: 200}
    - {name: S2, bus: 9, power_mw: 50, energy_mwh: 200}
    - {name: S3, bus: 13, power_mw: 75, energy_mwh: 300}
    - {name: S4, bus: 20, power_mw: 75, energy_mwh: 300}

controller:
  horizon_h: 4

forecast:
  model: noise
  issue_interval_min: 60      # a new forecast every hour
  current_step: forecast      # or measured: the plan's first step uses what the plant has now
  load:
    sigma: 0.02               # the error at long leads, as a fraction of an area's load
    correlation_h: 6          # how long errors persist, and how fast they grow with the lead
  wind:
    sigma: 0.15               # as a fraction of a site's capacity
    correlation_h: 6
    site_correlation: 0.5
