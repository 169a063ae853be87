# What does forecast error cost when it can lead to a wrong commitment, and when it cannot?
#   gridhorizon sweep commitment_study

base: commitment_day
set: {time.step_min: 60}
baselines: false

cases:          # each is compared with the first one that has the same generators, load and wind
  - name: commitment, perfect forecast
  - name: commitment, noise
    set:
      forecast: &noise
        model: noise
        current_step: measured  # the step being applied is known, so this is the cost of misjudging the hours ahead
        load: {sigma: 0.05}     # the error at long leads, as a fraction of the load
        wind: {sigma: 0.2}      # and of a site's capacity
  - name: all units on, perfect forecast
    set:
      unit_commitment: false
      generators.relax_minimum: true   # or else there would be a surplus all night
  - name: all units on, noise
    set:
      unit_commitment: false
      generators.relax_minimum: true
      forecast: *noise

vary:
  controller.horizon_h: [4]

seeds: 5
