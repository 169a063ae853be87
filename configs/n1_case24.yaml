# The peak hour of the IEEE 24-bus Reliability Test System, secure against the loss of any one branch or generator:
# `gridhorizon solve n1_case24`. Outages that island the network, or that no dispatch survives, are named.

network: case24_ieee_rts

time: {duration_h: 1, step_min: 60}

controller: {horizon_h: 1}

security:
  outages:
    branches: all                 # none | all | rows of the case, such as [7, 23]
    generators: all
    rating_scale: 1.2             # short-term ratings
    voltage_margin_pu: 0.05       # 0.90 to 1.10 p.u. after an outage
    reactive_power: hold_voltage  # hold_voltage | saturate (a generator may stop at its reactive limit)
  participation: fixed            # fixed (by generators.participation) | optimal
