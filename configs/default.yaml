# One day on the IEEE 24-bus Reliability Test System, with enough wind and storage that their effect is plain.
# Every key is described in docs/configuration.md. Paths are relative to this file.

network: case24_ieee_rts          # a MATPOWER or PGLib case name, or the path of your own case
seed: 1

time:
  start: "19:00"
  duration_h: 24
  step_min: 30

load:
  profile: rts96_summer_weekend   # a named shape, a list with one factor a step, or a table file

wind:
  sites:                          # or a table file with these columns
    - {name: W1, bus: 3, capacity_mw: 150}
    - {name: W2, bus: 5, capacity_mw: 100}
    - {name: W3, bus: 14, capacity_mw: 150}
    - {name: W4, bus: 19, capacity_mw: 200}
  profile: night_peak             # capacity factors: 0.7 at 02:00 and 0.3 at 14:00

storage:
  units:                          # each is 90% efficient each way, and starts half full, unless it says otherwise
    - {name: S1, bus: 6, power_mw: 50, energy_mwh: 200}
    - {name: S2, bus: 9, power_mw: 50, energy_mwh: 200}
    - {name: S3, bus: 13, power_mw: 75, energy_mwh: 300}
    - {name: S4, bus: 20, power_mw: 75, energy_mwh: 300}

controller:
  method: acqp                    # acqp (AC OPF by an interior-point method) | dc | slp | global | scenario
  horizon_h: 4                    # how far each optimal power flow looks ahead
  start: socp                     # the starting point of the first solve: socp | dc | case | flat
  gamma: schedule                 # the penalty on missing the target energy: the paper's schedule, or a number
  target: reference               # reference (a coarse plan of the day) | initial
  end_of_day: return              # return (storage gets back to its starting energy) | penalty (gamma alone)

forecast:
  model: perfect                  # perfect | persistence | bias | noise | file

events: []                        # such as {type: branch_outage, branch: 23, at_h: 6.25, duration_h: 3}
