# A day on the 200-bus synthetic Illinois system, with the generators that run decided by unit commitment.
# With every unit on, their minimum outputs exceed the night's load: see --set unit_commitment=false.

network: case_ACTIVSg200
time: {duration_h: 24, step_min: 30}
load: {profile: rts96_summer_weekday}

wind:
  sites: [{name: W1, bus: 15, capacity_mw: 75}, {name: W2, bus: 129, capacity_mw: 150}]
  profile: night_peak

storage:
  units: [{name: S1, bus: 129, power_mw: 30, energy_mwh: 120}]

unit_commitment:
  horizon_h: 36
  network: ac     # ac | dc | none
  gap: 0.005

generators:
  # The case has no commitment data. These are made-up values, typical of such units. The units that are not listed
  # are under 30 MW, or are the case's own wind farms, and can start and stop at any time.
  table:
    - {generator: 47, must_run: true}                                                       # nuclear, 569 MW
    - {generator: 29, min_up_h: 12, min_down_h: 8, startup_points: [[0, 20000], [12, 30000]]}  # coal, 446 MW
    - {generator: 30, min_up_h: 12, min_down_h: 8, startup_points: [[0, 20000], [12, 30000]]}
    - {generator: 26, min_up_h: 8, min_down_h: 6, startup_cost: 6000}                       # coal, 130 MW
    - {generator: 27, min_up_h: 8, min_down_h: 6, startup_cost: 6000}
    - {generator: 28, min_up_h: 8, min_down_h: 6, startup_cost: 6000}
    - {generator: 33, min_up_h: 4, min_down_h: 4, startup_cost: 3000}                       # coal, 77 MW
    - {generator: 34, min_up_h: 4, min_down_h: 4, startup_cost: 3000}
    - {generator: 35, min_up_h: 4, min_down_h: 4, startup_cost: 3000}
    - {generator: 36, min_up_h: 4, min_down_h: 4, startup_cost: 3000}
    - {generator: 37, in_service: true, fast_start: true, min_up_h: 2, startup_cost: 4000}  # gas, 139 MW
    - {generator: 48, in_service: true, fast_start: true, min_up_h: 1, startup_cost: 2000}  # gas, 68 MW
    - {generator: 49, in_service: true, fast_start: true, min_up_h: 1, startup_cost: 2000}

controller:
  horizon_h: 4
  terminal: value
