# The default day, with a planned outage and a line that trips between two solves.

network: case24_ieee_rts
seed: 1
time: {start: "19:00", duration_h: 24, step_min: 30}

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
  resolve_on_surprise: true   # with false, the old set-points stand until the next half hour

events:
  # Maintenance on one of the two circuits between buses 15 and 21. `branch` is a row of the case's branch table.
  - {type: branch_outage, branch: 25, at: "08:00", until: "16:00", announced: true}
  # An unannounced trip. The controller learns of its end only when the line is back.
  - {type: branch_outage, between: [16, 17], at: "12:15", duration_h: 2}
