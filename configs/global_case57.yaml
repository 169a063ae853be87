# The 8-step case of Gopalakrishnan et al. (ACC 2013), certified to 1% of the global optimum:
#   gridhorizon solve global_case57
# Without the storage, no dispatch keeps to the ratings at the peak.

network: case57
time: {duration_h: 8, step_min: 60}

load:
  # 1 − 0.07·sin(2πt/8) for t = 1…8. The paper gives its sinusoid only as a figure, so the amplitude is a stand-in.
  profile: [0.9505, 0.93, 0.9505, 1.0, 1.0495, 1.07, 1.0495, 1.0]

limits:
  branch_rating_mva: 100

generators:
  ramp_mw_per_h: 15
  ramp_mvar_per_h: 15

storage:
  units:   # 0.866² is the paper's round trip of 75%
    - {name: S5, bus: 5, power_mw: 25, energy_mwh: 50, charge_efficiency: 0.866, discharge_efficiency: 0.866, initial_soc: 0}
    - {name: S10, bus: 10, power_mw: 25, energy_mwh: 50, charge_efficiency: 0.866, discharge_efficiency: 0.866, initial_soc: 0}
    - {name: S15, bus: 15, power_mw: 25, energy_mwh: 50, charge_efficiency: 0.866, discharge_efficiency: 0.866, initial_soc: 0}

controller:
  method: global
  horizon_h: 8
  terminal: at_least    # each unit ends with at least…
  target: 0.1           # …this fraction of its capacity
  end_of_day: penalty   # and need not return to empty
  global_search:
    gap: 0.01           # a fraction: 1%
    max_nodes: 1000
    time_limit_s: 600
